ALTER TABLE asset_text DROP COLUMN vector;
