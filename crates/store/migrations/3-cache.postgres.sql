ALTER TABLE asset_text ADD vector tsvector GENERATED ALWAYS AS (array_to_tsvector(string_to_array(words, ' '))) STORED;
CREATE INDEX asset_words ON asset_text USING gin (vector);
