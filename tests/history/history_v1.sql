-- A history.db of format 1, as a crash left it. Every later release must read it whole.
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = 1396861033;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE milestones (
    sample INTEGER PRIMARY KEY,  -- the newest sample when the file had this age
    age REAL NOT NULL
);
INSERT INTO "milestones" VALUES(9,5.0);
CREATE TABLE progress (
    alive INTEGER NOT NULL,   -- the time up to which the samples are complete
    age REAL NOT NULL         -- seconds of recording, which no step of the clock changes
);
INSERT INTO "progress" VALUES(1704067205000000,5.0);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    tag INTEGER NOT NULL,
    time INTEGER NOT NULL,    -- microseconds since 1970, UTC
    status INTEGER NOT NULL,  -- OPC UA status code
    type INTEGER NOT NULL,    -- OPC UA built-in type
    value                     -- a number, JSON text, or NULL when Bad
);
INSERT INTO "samples" VALUES(1,1,1704067201000001,0,11,1.5);
INSERT INTO "samples" VALUES(2,2,1704067201000000,0,1,'true');
INSERT INTO "samples" VALUES(3,3,1704067201000000,0,9,'18446744073709551615');
INSERT INTO "samples" VALUES(4,4,1704067201000000,0,12,'"\u00b5m"');
INSERT INTO "samples" VALUES(5,5,1704067201000000,0,4,'[-1,2]');
INSERT INTO "samples" VALUES(6,6,1704067201000000,0,2,-3);
INSERT INTO "samples" VALUES(7,1,1704067202000000,1083375616,11,2.0);
INSERT INTO "samples" VALUES(8,1,1704067203000000,2150694912,11,NULL);
INSERT INTO "samples" VALUES(9,1,1704067204000000,2157772800,0,NULL);
CREATE TABLE tags (
    id INTEGER PRIMARY KEY,
    path TEXT NOT NULL UNIQUE,
    open INTEGER NOT NULL DEFAULT 0  -- its newest row is not a gap marker
);
INSERT INTO "tags" VALUES(1,'dut.level',0);
INSERT INTO "tags" VALUES(2,'dut.bool',1);
INSERT INTO "tags" VALUES(3,'dut.uint64',1);
INSERT INTO "tags" VALUES(4,'dut.string',1);
INSERT INTO "tags" VALUES(5,'dut.int16s',1);
INSERT INTO "tags" VALUES(6,'dut.int8',1);
CREATE INDEX samples_by_time ON samples (tag, time);
COMMIT;
