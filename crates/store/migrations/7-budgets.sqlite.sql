DROP TRIGGER asset_text_inserted;
DROP TRIGGER asset_text_deleted;
DROP TABLE asset_words;
