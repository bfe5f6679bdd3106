-- Asks the server whether the indexes that a job touched hold and find its rows. The application may go on writing.
local bytes = require('spacecheck.values.bytes')
local mp = require('spacecheck.values.msgpack')
local batches = require('spacecheck.script.batches')
local progress = require('spacecheck.script.progress')
local session = require('spacecheck.script.session')

local verify = {}
-- Among more rows with one key than this, a row is not searched for. That would take quadratic time.
local CROWD, MOST_CROWDED_KEYS = 100, 100000

local function fail(space, index, format, ...)
    local cure = 'Stop the writes to this space, run box.snapshot() and restart the server, which builds the index '
        .. 'anew. Do the same on each replica, and run the script again'
    -- A vinyl index needs a repair, and none is planned while a migration is unfinished.
    if space.engine == 'vinyl' then
        cure = ("Close this migration with box.space._schema:delete({'%s'}). Then run spacecheck audit on each "
            .. 'instance, and follow its remedy'):format(progress.KEY)
    end
    session.fail('the index %s of %s %s. %s', index.name, space.name, format:format(...), cure)
end

-- Vinyl counts by a scan, which yields. Each write meanwhile may put the two counts one apart.
local function count_both(space, index)
    if space.engine == 'memtx' then return space:len(), index:len(), 0 end
    local function count(own) return batches.scan(space, 'counting ' .. own.name, function() end, own) end
    local function writes() return space.index[0]:stat().put.rows end
    local before = writes()
    local rows, entries = count(space.index[0]), count(index)
    return rows, entries, 2 * (writes() - before)
end

local function check_count(space, index)
    local rows, entries, slack
    -- Under MVCC a transaction that awaits its commit may be counted in one index and not in another.
    for _ = 1, box.cfg.memtx_use_mvcc_engine and 100 or 1 do
        rows, entries, slack = count_both(space, index)
        if math.abs(rows - entries) <= slack then return end
        session.sleep(0.01)
    end
    fail(space, index, 'has %d entries for %d rows', entries, rows)
end

-- The keys of a row, less those with a null. `paths` are those of the parts of a multikey index.
local function keys_of(tuple, index, paths)
    local columns, count, keys = {}, 1, {}
    if paths then
        for i, path in ipairs(paths) do
            columns[i] = mp.values_at(bytes.of(tuple), path)
            count = math.max(count, #columns[i])
        end
    else
        for i, value in ipairs(mp.values_at(bytes.key_of(tuple, index), {true})) do columns[i] = {value} end
    end
    for n = 1, count do
        local key, has_null = {}, false
        for i, column in ipairs(columns) do
            key[i] = column[math.min(n, #column)] or '\xc0'
            has_null = has_null or key[i] == '\xc0'
        end
        if not has_null then table.insert(keys, mp.array(key)) end
    end
    return keys
end

local function finds(index, key, row, crowded)
    if crowded[key] then return true end
    local found = index:select(bytes.to_tuple(key), {limit = CROWD})
    if #found == CROWD and crowded.count < MOST_CROWDED_KEYS then
        crowded[key], crowded.count = true, crowded.count + 1
    end
    for _, other in ipairs(found) do
        if bytes.of(other) == row then return true end
    end
    return #found == CROWD
end

local function probe(space, index, paths, tuple, crowded)
    local row = bytes.of(tuple)
    local function is_unchanged()
        local now = space:get(batches.key_of(space, tuple))
        return now ~= nil and bytes.of(now) == row
    end
    for _, key in ipairs(keys_of(tuple, index, paths)) do
        -- The application may change the row between the scan and a lookup, and even change it back.
        local function is_missed() return not finds(index, key, row, crowded) and is_unchanged() end
        if is_missed() and is_missed() and is_missed() then
            fail(space, index, 'does not find the row %s by its key', batches.key_of(space, tuple))
        end
    end
end

-- A primary index that has lost a row cannot be asked whether the row is still there. It is asked by a second scan.
local function probe_primary(space, tuple)
    local key = batches.key_of(space, tuple)
    local function is_scanned()
        local first = space.index[0].type == 'TREE' and space:select(key, {iterator = 'GE', limit = 1})[1]
        return first and bytes.of(first) == bytes.of(tuple)
    end
    if space:get(key) == nil and is_scanned() and space:get(key) == nil then
        fail(space, space.index[0], 'does not find the row %s by its key', key)
    end
end

-- `task.touched` lists the indexes as {id, has_every_row, paths}.
function verify.indexes(task)
    local space = box.space[task.id] or session.fail('there is no space %s', task.name)
    for _, touched in ipairs(task.touched) do
        local index, crowded = space.index[touched.id], {count = 0}
        if not index then session.fail('%s has no index with the id %d; create it again', space.name, touched.id) end
        -- First, since a search that meets a freed entry can crash the server.
        if touched.has_every_row and touched.id > 0 then check_count(space, index) end
        if index.type == 'TREE' or index.type == 'HASH' then
            batches.scan(space, 'probing ' .. index.name, function(rows)
                for _, tuple in ipairs(rows) do
                    if index.id == 0 then probe_primary(space, tuple) end
                    if index.id > 0 then probe(space, index, touched.paths, tuple, crowded) end
                end
            end)
        end
    end
end

return verify
