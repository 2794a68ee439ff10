-- The metadata cache. All of it can be rebuilt from the chains.

CREATE TABLE cursors (
    chain_id BIGINT PRIMARY KEY,
    -- The high bits of the ids of this chain's assets.
    slot BIGINT NOT NULL UNIQUE,
    -- The factories and allow lists that the rest was built with.
    scope TEXT NOT NULL,
    start_block BIGINT NOT NULL,
    next_block BIGINT NOT NULL,
    -- Counts commits, so that an indexer that has lost its turn cannot write.
    revision BIGINT NOT NULL,
    head BIGINT NOT NULL,
    trouble TEXT NOT NULL,
    checked_at BIGINT NOT NULL
);

-- The hash of the last block of each commit, to find where a reorg began.
CREATE TABLE checkpoints (
    chain_id BIGINT NOT NULL,
    block BIGINT NOT NULL,
    hash BYTEA NOT NULL,
    PRIMARY KEY (chain_id, block)
);

-- NFTs and datatokens.
CREATE TABLE contracts (
    address BYTEA NOT NULL,
    chain_id BIGINT NOT NULL,
    block BIGINT NOT NULL,
    asset BIGINT NOT NULL,
    PRIMARY KEY (address, chain_id)
);
CREATE INDEX contracts_by_block ON contracts (chain_id, block);

-- Raw logs. For one that carries a document, the columns from status on are its verdict.
CREATE TABLE events (
    asset BIGINT NOT NULL,
    block BIGINT NOT NULL,
    log_index BIGINT NOT NULL,
    chain_id BIGINT NOT NULL,
    tx BYTEA NOT NULL,
    time BIGINT NOT NULL,
    status TEXT NOT NULL,
    reason TEXT NOT NULL,
    provider TEXT NOT NULL,
    attempts BIGINT NOT NULL,
    retry_at BIGINT NOT NULL,
    plaintext BYTEA NOT NULL,
    log BYTEA NOT NULL,
    PRIMARY KEY (asset, block, log_index)
);
CREATE INDEX events_by_block ON events (chain_id, block);
CREATE INDEX events_by_tx ON events (tx);
CREATE INDEX events_by_status ON events (chain_id, status, provider, retry_at) WHERE status <> '';

-- Apart from events, because there can be very many and only their number matters.
CREATE TABLE orders (
    chain_id BIGINT NOT NULL,
    block BIGINT NOT NULL,
    log_index BIGINT NOT NULL,
    asset BIGINT NOT NULL,
    datatoken BYTEA NOT NULL,
    PRIMARY KEY (chain_id, block, log_index)
);
CREATE INDEX orders_by_asset ON orders (asset, datatoken, block);

-- A row for each NFT. The reply is empty while there is nothing to serve.
CREATE TABLE replies (
    id {id} PRIMARY KEY,
    did BYTEA NOT NULL UNIQUE,
    reply TEXT NOT NULL
);

-- What a query can ask of an asset that has a reply. Empty text and the lowest number stand for no value.
CREATE TABLE assets (
    id {id} PRIMARY KEY,
    publisher BYTEA NOT NULL,
    purgatory_reason TEXT NOT NULL,
    did {text} NOT NULL,
    chain_id BIGINT NOT NULL,
    nft {text} NOT NULL,
    owner {text} NOT NULL,
    state BIGINT NOT NULL,
    nft_created BIGINT NOT NULL,
    block BIGINT NOT NULL,
    tx {text} NOT NULL,
    writer {text} NOT NULL,
    time BIGINT NOT NULL,
    purgatory BIGINT NOT NULL,
    orders BIGINT NOT NULL,
    version {text} NOT NULL,
    kind {text} NOT NULL,
    name {text} NOT NULL,
    author {text} NOT NULL,
    license {text} NOT NULL,
    created BIGINT NOT NULL,
    updated BIGINT NOT NULL
);
CREATE INDEX assets_by_did ON assets (did);
CREATE INDEX assets_by_owner ON assets (owner);

-- The values of the fields that are lists.
CREATE TABLE asset_terms (
    field TEXT NOT NULL,
    value {text} NOT NULL,
    id BIGINT NOT NULL,
    PRIMARY KEY (field, value, id)
);
CREATE INDEX asset_terms_by_id ON asset_terms (id);

CREATE TABLE asset_text (
    id {id} PRIMARY KEY,
    words {text} NOT NULL
);

-- The last good copy of each purgatory list, for a start while its host is down.
CREATE TABLE lists (
    name TEXT PRIMARY KEY,
    content BYTEA NOT NULL
);
