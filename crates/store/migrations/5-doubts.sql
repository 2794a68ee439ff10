-- Blocks in which a user misses a transaction, until the indexer has read them again.
CREATE TABLE doubts (
    chain_id BIGINT NOT NULL,
    block BIGINT NOT NULL,
    PRIMARY KEY (chain_id, block)
);
