-- A released file never changes. A later one adds tables and columns.

-- Vehicle is the hash of the ID. Never deleted, so that an ID stays one
-- identity and a revocation stays in force.
CREATE TABLE Vehicles (
  Vehicle BYTES(32) NOT NULL,
  Record BYTES(MAX) NOT NULL,
) PRIMARY KEY (Vehicle);

-- Each voucher and renewal of a vehicle, in order.
CREATE TABLE Grants (
  Vehicle BYTES(32) NOT NULL,
  Number INT64 NOT NULL,
  Record BYTES(MAX) NOT NULL,
) PRIMARY KEY (Vehicle, Number);

-- The intervals of a vehicle's tickets. They never overlap, so the first one
-- that ends after a new interval's start is the only one to compare it with.
CREATE TABLE Periods (
  Vehicle BYTES(32) NOT NULL,
  EndTime INT64 NOT NULL,
  StartTime INT64 NOT NULL,
  Fingerprint BYTES(32) NOT NULL,
  TicketKey BYTES(32) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (Vehicle, EndTime),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Each ticket, with the signed request that resolves it.
CREATE TABLE Tickets (
  TicketKey BYTES(32) NOT NULL,
  Record BYTES(MAX) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (TicketKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Foreign tickets that were traded here, or revoked before they could be.
CREATE TABLE Trades (
  HomeTicketKey BYTES(32) NOT NULL,
  HomeDomain STRING(32) NOT NULL,
  Revoked BOOL NOT NULL,
  Fingerprint BYTES(32),
  TicketKey BYTES(32),
  EndTime INT64 NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (HomeTicketKey, HomeDomain),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Revoked tickets, for authorities that join later.
CREATE TABLE Orders (
  TicketKey BYTES(32) NOT NULL,
  EndTime INT64 NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (TicketKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Revocation warrants that were carried out. Their jobs may outlast them.
CREATE TABLE Warrants (
  WarrantKey BYTES(32) NOT NULL,
  Vehicle BYTES(32),
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (WarrantKey),
ROW DELETION POLICY (OLDER_THAN(KeepUntil, INTERVAL 0 DAY));

-- Distinct requests of a vehicle for periods that it already had.
CREATE TABLE Conflicts (
  Vehicle BYTES(32) NOT NULL,
  Fingerprint BYTES(32) NOT NULL,
  KeepUntil TIMESTAMP NOT NULL,
) PRIMARY KEY (Vehicle, Fingerprint),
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
