-- A history.db of format 1 that holds an event. Every later release must read it whole.
PRAGMA auto_vacuum = INCREMENTAL;
PRAGMA application_id = 1396861033;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE milestones (
    sample INTEGER PRIMARY KEY,  -- the newest sample when the file had this age
    age REAL NOT NULL
);
INSERT INTO "milestones" VALUES(2,151200.0);
CREATE TABLE progress (
    alive INTEGER NOT NULL,   -- the time up to which the samples are complete
    age REAL NOT NULL         -- seconds of recording, which no step of the clock changes
);
INSERT INTO "progress" VALUES(1798052158517881,151200.013930184);
CREATE TABLE samples (
    id INTEGER PRIMARY KEY,
    tag INTEGER NOT NULL,
    time INTEGER NOT NULL,    -- microseconds since 1970, UTC
    status INTEGER NOT NULL,  -- OPC UA status code
    type INTEGER NOT NULL,    -- OPC UA built-in type
    value                     -- a number, JSON text, or NULL when Bad
);
INSERT INTO "samples" VALUES(1,1,1798052158367201,0,0,'{"source":"ns=2;s=gauge","message":"gauge warns: too hot","types":["i=2041","i=2782","i=2881","i=2915","i=58"],"fields":{"EventId":"DxQAAADn/RzmU/1Zfe0x7eYAAAAAAAAAAg==","EventType":"EQIAAGMLAAA=","SourceNode":"EQMCAAUAAABnYXVnZQ==","SourceName":"DAUAAABnYXVnZQ==","Time":"Dcp6HT8Pk90B","ReceiveTime":"Dcp6HT8Pk90B","Message":"FQIUAAAAZ2F1Z2Ugd2FybnM6IHRvbyBob3Q=","Severity":"BZAB","":"EQMCAA0AAABnYXVnZS5XYXJuaW5n","ConditionName":"DAcAAABXYXJuaW5n","ConditionClassId":"EQEAnis=","ConditionClassName":"FQIYAAAAU3lzdGVtQ29uZGl0aW9uQ2xhc3NUeXBl","BranchId":"EQAA","InputNode":"EQMCAAwAAABnYXVnZS5oZWFsdGg=","Retain":"AQE=","SuppressedOrShelved":"AQA=","ClientUserId":"DAAAAAA=","Quality":"EwAAAAA=","Quality.SourceTimestamp":"DVbBGD8Pk90B","LastSeverity":"BZAB","LastSeverity.SourceTimestamp":"DVbBGD8Pk90B","Comment":"FQIAAAAA","Comment.SourceTimestamp":"DVbBGD8Pk90B","EnabledState":"FQMCAAAAZW4HAAAARW5hYmxlZA==","EnabledState.TransitionTime":"DVbBGD8Pk90B","ActiveState":"FQMCAAAAZW4GAAAAQWN0aXZl","ActiveState.TransitionTime":"Dcp6HT8Pk90B","AckedState":"FQMCAAAAZW4OAAAAVW5hY2tub3dsZWRnZWQ=","AckedState.TransitionTime":"Dcp6HT8Pk90B","EnabledState.Id":"AQE=","ActiveState.Id":"AQE=","AckedState.Id":"AQA="}}');
INSERT INTO "samples" VALUES(2,2,1798052158398069,2150760448,11,NULL);
INSERT INTO "samples" VALUES(3,2,1798052158517824,2157772800,0,NULL);
CREATE TABLE tags (
    id INTEGER PRIMARY KEY,
    path TEXT NOT NULL UNIQUE,
    open INTEGER NOT NULL DEFAULT 0  -- its newest row is not a gap marker
);
INSERT INTO "tags" VALUES(1,'#events',0);
INSERT INTO "tags" VALUES(2,'gauge.level',0);
CREATE INDEX samples_by_time ON samples (tag, time);
COMMIT;
