CREATE VIRTUAL TABLE asset_words USING fts5 (words, content = asset_text, content_rowid = id, tokenize = ascii, detail = none, columnsize = 0);
-- Takes a deleted word out of the index at once, not at its next merge.
INSERT INTO asset_words (asset_words, rank) VALUES ('secure-delete', 1);
CREATE TRIGGER asset_text_inserted AFTER INSERT ON asset_text BEGIN
    INSERT INTO asset_words (rowid, words) VALUES (new.id, new.words);
END;
CREATE TRIGGER asset_text_deleted AFTER DELETE ON asset_text BEGIN
    INSERT INTO asset_words (asset_words, rowid, words) VALUES ('delete', old.id, old.words);
END;
