-- Goes through a space in batches, at the DBA's rate and at the pace of the replicas.
local fiber = require('fiber')
local bytes = require('spacecheck.values.bytes')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')
local triggers = require('spacecheck.script.triggers')

local batches = {ROWS = 500}
local REPLICA_LAG_ROWS, REPORT_SECONDS = 5000, 5

function batches.is_conflict(problem)
    return type(problem) == 'cdata' and problem.code == box.error.TRANSACTION_CONFLICT
end

function batches.key_of(space, tuple) return bytes.to_tuple(bytes.key_of(tuple, space.index[0])) end

-- Calls `work` for a row. An error then names the row's primary key.
function batches.for_row(space, tuple, work)
    local ok, result = pcall(work, tuple)
    if ok then return result end
    if batches.is_conflict(result) then error(result, 0) end
    session.fail('row %s of %s: %s', batches.key_of(space, tuple), space.name, session.without_prefix(result))
end

-- In a fiber of its own: some releases give back the memory of extracted keys only when a fiber ends.
local function apart(work, rows)
    local worker = fiber.new(function() return pcall(work, rows) end)
    worker:name('spacecheck batch')
    worker:set_joinable(true)
    local _, ok, problem = worker:join()
    if not ok then error(problem, 0) end
end

-- Gives `visit` the rows, a list at a time. They may have changed or gone by then. Returns how many there were.
function batches.scan(space, doing, visit, index)
    local rows, count, reported_at = {}, 0, -math.huge
    local function flush()
        local began_at = fiber.clock()
        session.doing = ('%s: %s, %d of about %d rows'):format(space.name, doing, count, space:len())
        if began_at - reported_at > REPORT_SECONDS then
            session.say('%s', session.doing)
            reported_at = began_at
        end
        apart(visit, rows)
        replicas.await(REPLICA_LAG_ROWS)
        session.sleep(session.rate and began_at + #rows / session.rate - fiber.clock() or 0)
        rows, count = {}, count + #rows
    end
    for _, tuple in (index or space):pairs() do
        rows[#rows + 1] = tuple
        if #rows >= math.min(batches.ROWS, (session.rate or math.huge) / 10) then flush() end
    end
    flush()
    return count
end

-- Calls `write` for each row, in as few transactions as will commit. After a conflict they are half as large, so
-- that a few rows which the application keeps writing cannot hold up the rest.
function batches.write(space, rows, write)
    local first, size = 1, #rows
    while first <= #rows do
        local last = math.min(first + size - 1, #rows)
        local ok, problem = pcall(triggers.unseen_transaction, space, function()
            for i = first, last do batches.for_row(space, rows[i], write) end
        end)
        if ok then
            first = last + 1
        elseif batches.is_conflict(problem) then
            size = math.ceil(size / 2)
            session.sleep(0)
        else
            error(problem, 0)
        end
    end
end

return batches
