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

function requests.write_back()
    local refusals = {}
    for _, space in ipairs(user_spaces()) do
        local _, refusal = attempt.run(function()
            for _, tuple in ipairs(space:select({}, {limit = WRITTEN_BACK})) do space:replace(tuple) end
        end)
        if refusal then table.insert(refusals, {space = space.id, refusal = refusal}) end
    end
    return {refusals = refusals}
end

return requests
