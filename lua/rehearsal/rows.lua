-- Requests that read the rows of the scratch copy, and write rows back.
local digest, fiber = require('digest'), require('fiber')
local attempt = require('spacecheck.rehearsal.attempt')
local bytes = require('spacecheck.values.bytes')

local requests = {}
local BATCH_ROWS, WRITTEN_BACK = 1000, 100

local function is_ours(definition) return definition[1] >= 512 or definition[3]:sub(1, 1) ~= '_' end

local function user_spaces()
    local spaces = {}
    for _, definition in box.space._space:pairs() do
        local space = box.space[definition[1]]
        if is_ours(definition) and space.index[0] then table.insert(spaces, space) end
    end
    return spaces
end

-- Each batch has a fiber of its own, so that the memory of its keys is given back.
local function each_row(index, visit)
    local batch = {}
    local function flush()
        local worker = fiber.new(function() for _, tuple in ipairs(batch) do visit(tuple) end end)
        worker:set_joinable(true)
        local ok, problem = worker:join()
        if not ok then error(problem, 0) end
        batch = {}
    end
    for _, tuple in index:pairs() do
        table.insert(batch, tuple)
        if #batch == BATCH_ROWS then flush() end
    end
    flush()
end

-- The indexes that hold each row once, under a key that is a part of it.
local function plain_indexes(space)
    local indexes = {}
    for id = 0, 127 do
        local index = space.index[id]
        local is_plain = index and (index.type == 'TREE' or index.type == 'HASH') and not index.func
        for _, part in ipairs(is_plain and index.parts or {}) do
            if part.exclude_null or (part.path or ''):find('[*]', 1, true) then is_plain = false end
        end
        if is_plain then table.insert(indexes, index) end
    end
    return indexes
end

local function look_up_all(space)
    local indexes, rows = plain_indexes(space), 0
    each_row(space.index[0], function(tuple)
        rows = rows + 1
        for _, index in ipairs(indexes) do
            local key = index.unique and bytes.to_tuple(bytes.key_of(tuple, index))
            local has_null = false
            for i = 1, key and #key or 0 do has_null = has_null or key[i] == nil end
            if key and not has_null and index:get(key) == nil then
                error(('index %s does not find the row %s'):format(index.name, tuple), 0)
            end
        end
    end)
    for _, index in ipairs(space.engine == 'vinyl' and indexes or {}) do
        local count = index:count()
        if count ~= rows then error(('index %s holds %d rows of %d'):format(index.name, count, rows), 0) end
    end
end

local function refusals_in(spaces, try)
    local refusals = {}
    for _, space in ipairs(spaces) do
        local _, refusal = attempt.run(try, space)
        if refusal then table.insert(refusals, {space = space.id, refusal = refusal}) end
    end
    return {refusals = refusals}
end

function requests.count_rows()
    local counts = {}
    for _, space in ipairs(user_spaces()) do
        local count = {id = space.id, rows = 0, sum = 0}
        each_row(space.index[0], function(tuple)
            count.rows = count.rows + 1
            count.sum = (count.sum + digest.crc32_update(0, bytes.of(tuple))) % 2^32
        end)
        table.insert(counts, count)
    end
    return {counts = counts}
end

function requests.look_up() return refusals_in(user_spaces(), look_up_all) end

function requests.write_back()
    return refusals_in(user_spaces(), function(space)
        for _, tuple in ipairs(space:select({}, {limit = WRITTEN_BACK})) do space:replace(tuple) end
    end)
end

return requests
