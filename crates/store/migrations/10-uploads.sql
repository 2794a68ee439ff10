-- What each account has uploaded. Serving needs none of this: it is for the quota, and for removing
-- what no asset came to use.
CREATE TABLE uploads (
    id BYTEA PRIMARY KEY,
    hash BYTEA NOT NULL,
    size BIGINT NOT NULL,
    -- The bytes that count against the quota.
    charged BIGINT NOT NULL,
    -- 0 while it is partial, 1 once it is whole, and 2 once an asset has used it.
    state BIGINT NOT NULL,
    -- In milliseconds since 1970.
    touched_at BIGINT NOT NULL
);
CREATE INDEX uploads_by_hash ON uploads (hash);

-- The NFTs for which files that name an upload were encrypted. Chain 0 stands for any.
CREATE TABLE upload_uses (
    hash BYTEA NOT NULL,
    chain_id BIGINT NOT NULL,
    nft BYTEA NOT NULL,
    PRIMARY KEY (hash, chain_id, nft)
);

CREATE INDEX orders_by_tx ON orders (tx);
