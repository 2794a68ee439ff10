-- OEP-7 documents: the last one handed over for each checksum, so that earlier versions still resolve.
CREATE TABLE hosted_documents (
    did BYTEA NOT NULL,
    checksum BYTEA NOT NULL,
    -- The highest of a DID's is its current document.
    position BIGINT NOT NULL,
    document BYTEA NOT NULL,
    PRIMARY KEY (did, checksum)
);
