-- The same schema as PostgreSQL's, whose migration gives the reasons.
CREATE TABLE signer_certificates (
    thumbprint TEXT PRIMARY KEY,
    chain      BLOB NOT NULL
) STRICT;
