-- Which version of the indexer's fold derived each chain's assets from their events.
-- A chain without a row was folded before there were versions.
CREATE TABLE folds (
    chain_id BIGINT PRIMARY KEY,
    version BIGINT NOT NULL,
    -- Assets with a lower id are still as another version folded them. 0 when none is left.
    outdated_below BIGINT NOT NULL
);
