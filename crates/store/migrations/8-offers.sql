-- The offers that datatokens have attached, by which their contracts' later logs find their assets.
CREATE TABLE offers (
    chain_id BIGINT NOT NULL,
    contract BYTEA NOT NULL,
    -- An exchange's id for it, or for a dispenser the datatoken's address as 32 bytes.
    offer BYTEA NOT NULL,
    -- The first block that attached it.
    block BIGINT NOT NULL,
    asset BIGINT NOT NULL,
    PRIMARY KEY (chain_id, contract, offer)
);
CREATE INDEX offers_by_block ON offers (chain_id, block);

-- An order whose time is -1 was indexed before these were kept.
ALTER TABLE orders ADD time BIGINT NOT NULL DEFAULT -1;
ALTER TABLE orders ADD tx BYTEA;
ALTER TABLE orders ADD consumer BYTEA;
ALTER TABLE orders ADD payer BYTEA;
CREATE INDEX orders_by_consumer ON orders (consumer, time);

-- In billionths of a token. The default is the lowest number, which stands for no value.
ALTER TABLE assets ADD price BIGINT NOT NULL DEFAULT -9223372036854775808;

-- The offers' logs were not kept, so each chain is read again. Its assets are served meanwhile.
UPDATE cursors SET repair_from = start_block WHERE chain_id IN (SELECT chain_id FROM contracts);
