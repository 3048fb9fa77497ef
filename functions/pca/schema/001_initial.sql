-- A released file never changes. A later one adds tables and columns.

-- One row a ticket: its batch or, without a record, its tombstone. That one
-- key settles every race between refills, and between a refill and an order.
CREATE TABLE Batches (
  TicketKey BYTES(32) NOT NULL,
  Revoked BOOL NOT NULL,
  Fingerprint BYTES(32),
  Record BYTES(MAX),
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (TicketKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- In the strict profile only: each pseudonym's locator, encrypted, under a
-- keyed hash of its serial.
CREATE TABLE Locators (
  Tag BYTES(16) NOT NULL,
  Sealed BYTES(MAX) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (Tag),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- The CRL entries of each revoked batch.
CREATE TABLE Revocations (
  TicketKey BYTES(32) NOT NULL,
  Batch BYTES(54),
  Singles BYTES(MAX),
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (TicketKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- The hash-chained log of what this authority has told whom. Never deleted.
CREATE TABLE Disclosures (
  Position INT64 NOT NULL,
  Record BYTES(MAX) NOT NULL,
) PRIMARY KEY (Position);

-- Single values, such as the head of that log.
CREATE TABLE Marks (
  Name STRING(128) NOT NULL,
  Number INT64 NOT NULL,
  Digest BYTES(32),
) PRIMARY KEY (Name);
