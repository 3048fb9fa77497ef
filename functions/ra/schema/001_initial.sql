-- A released file never changes. A later one adds tables and columns.

-- The pseudonym that was validated for a slot of a ticket, and whether the PCA
-- has been caught with a second one.
CREATE TABLE Sightings (
  TicketKey BYTES(32) NOT NULL,
  StartTime INT64 NOT NULL,
  Pseudonym BYTES(32) NOT NULL,
  Twice BOOL NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (TicketKey, StartTime),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Place is a shard (1 byte), the time (8) and the report's ID (16).
CREATE TABLE Reports (
  Place BYTES(25) NOT NULL,
  Record BYTES(MAX) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (Place),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- One revocation a warrant.
CREATE TABLE Jobs (
  WarrantKey BYTES(32) NOT NULL,
  Record BYTES(MAX) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (WarrantKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Jobs to look at again: pending ones, and for a day those that are done, with
-- a hash of the authorities that existed then.
CREATE TABLE Agenda (
  WarrantKey BYTES(32) NOT NULL,
  Audience BYTES(32),
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (WarrantKey),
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
