-- Usage: tarantool witness.lua DIR OUT.json [write]
-- Starts on DIR and records each user space's rows, and the rows that each index fails to return for their own
-- ordinary keys. With `write`, it then rewrites a row of each space, draws from each sequence and makes a snapshot.
local json, raw = require('json'), require('raw')
local dir, out, mode = ...
box.cfg{memtx_dir = dir, wal_dir = dir, vinyl_dir = dir, log = out .. '.log', vinyl_cache = 0,
        memtx_max_tuple_size = 2^27, vinyl_max_tuple_size = 2^27, memtx_memory = 2^30}

local function returns(index, key, row)
    for i, part in ipairs(index.parts) do key[i] = raw.ordinary(key[i], part.type) end
    for _, tuple in ipairs(index:select(raw.tuple(raw.array(key)), {limit = 1e9})) do
        if raw.bytes_of(tuple) == row then return true end
    end
end

local function missed_rows(index, rows)
    local missed = {}
    for _, hex in ipairs(rows) do
        local row, lost = string.fromhex(hex), false
        for _, key in ipairs(raw.keys(index.parts, row)) do
            lost = lost or not (raw.has_null(key) or returns(index, key, row))
        end
        if lost then table.insert(missed, hex) end
    end
    return missed
end

local function map() return setmetatable({}, {__serialize = 'map'}) end
local result = {spaces = map(), sequences = map(), uuid = box.info.uuid, vclock = map()}
for id, lsn in pairs(box.info.vclock) do result.vclock[tostring(id)] = lsn end
for _, def in box.space._space:pairs(512, {iterator = 'GE'}) do
    local space = box.space[def[1]]
    if space.index[0] and not space.temporary then
        local seen = {engine = space.engine, rows = {}, indexes = map(), format = {}}
        for i, field in ipairs(space:format()) do seen.format[i] = field.type end
        for i, tuple in ipairs(space:select(nil, {limit = 1e9})) do seen.rows[i] = raw.bytes_of(tuple):hex() end
        for id, index in pairs(space.index) do
            if type(id) == 'number' and (index.type == 'TREE' or index.type == 'HASH') and not index.func then
                local types = {}
                for i, part in ipairs(index.parts) do types[i] = part.type end
                seen.indexes[index.name] = {id = id, type = index.type, unique = index.unique, types = types,
                                            missed = missed_rows(index, seen.rows)}
            end
        end
        result.spaces[space.name] = seen
    end
end

if mode == 'write' then
    for name, seen in pairs(result.spaces) do
        if seen.rows[1] then box.space[name]:replace(raw.tuple(string.fromhex(seen.rows[1]))) end
    end
    for _, def in box.space._sequence:pairs() do result.sequences[def[3]] = box.sequence[def[3]]:next() end
    box.space._schema:replace{'witness', 1}
    box.snapshot()
end
local file = io.open(out, 'w')
file:write(json.encode(result))
file:close()
os.exit(0)
