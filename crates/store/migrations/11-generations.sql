-- The DIDs of registries and of v3's Metadata contracts, by which their later logs find their assets.
-- Several contracts may have one DID, so in replies and plaintexts such an asset has a hash as its did.
CREATE TABLE earlier_assets (
    -- 32 bytes, or in v3 the datatoken's 20.
    did BYTEA NOT NULL,
    chain_id BIGINT NOT NULL,
    contract BYTEA NOT NULL,
    block BIGINT NOT NULL,
    asset BIGINT NOT NULL,
    PRIMARY KEY (did, chain_id, contract)
);
CREATE INDEX earlier_assets_by_block ON earlier_assets (chain_id, block);

ALTER TABLE assets ADD generation {text} NOT NULL DEFAULT 'v4';
