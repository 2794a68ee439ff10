-- Merging 16 segments at a time, not 4, rewrites each word half as often.
INSERT INTO asset_words (asset_words, rank) VALUES ('automerge', 16);
