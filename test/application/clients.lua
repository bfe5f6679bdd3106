-- The net.box clients of the application, and the record of what they were told.
local fiber = require('fiber')
local M = {FIXED = 300, HOT = 3, MOVING = 3300, faults = {}, acknowledged = 0}

-- By id, each balance that the row may have; false stands for no row. More than one is left by a lost answer.
M.possible = {}
-- By id of a hot row, the increments that were acknowledged, and those with no answer.
M.increments = {}
-- The fields that the clients send in their new form by now.
M.numeric = {}

local function form(field, number) return M.numeric[field] and number or tostring(number) end

function M.key(id) return form('id', id) end

function M.row(id, balance, bucket, tag)
    -- A sum of money, with the noise that floats give it.
    local amount = id % 40 / 100 + id % 37 / 100
    if M.numeric.amount then amount = require('decimal').new(tostring(amount)) end
    return {form('id', id), bucket or 1, form('code', id), id + 0.5, tag or 'own', balance, form('note', id), id,
        amount, form('expires', 20250000 + id)}
end

local function is_unanswered(problem)
    return problem.code == box.error.NO_CONNECTION or problem.code == box.error.TIMEOUT or (problem.code or 0) == 0
end

local function write(space, id)
    local balance, verb = math.random(1e6), ({'replace', 'insert', 'update', 'upsert', 'delete'})[math.random(5)]
    local set = {{'=', 6, balance}}
    local arguments = {replace = {M.row(id, balance)}, insert = {M.row(id, balance)}, update = {M.key(id), set},
        upsert = {M.row(id, balance), set}, delete = {M.key(id)}}
    local ok, answer = pcall(space[verb], space, unpack(arguments[verb]))
    local before = M.possible[id] or {[false] = true}
    local after = verb ~= 'delete' and not (ok and verb == 'update' and not answer) and balance
    if ok and verb == 'insert' and not before[false] then M.faults['an insert replaced a row'] = true end
    if ok then M.acknowledged, M.possible[id] = M.acknowledged + 1, {[after] = true} end
    if not ok and is_unanswered(answer) then before[after], M.possible[id] = true, before end
    local is_read, row = pcall(space.get, space, M.key(id))
    if is_read and not (M.possible[id] or before)[row and row[6] or false] then M.faults['a read gave a wrong row'] = true end
end

local function increment(connection)
    local id = math.random(M.HOT)
    local ok, problem = pcall(connection.call, connection, 'app.increment', {M.key(id)})
    local outcome = ok and 'acknowledged' or is_unanswered(problem) and 'unanswered' or 'refused'
    M.increments[id][outcome] = (M.increments[id][outcome] or 0) + 1
end

-- A new row with the code of an old one, in either form.
local function repeat_key(space)
    local row, code = M.row(900000 + math.random(99999), 0), math.random(M.FIXED)
    row[3] = math.random(2) == 1 and code or tostring(code)
    if pcall(space.insert, space, row) then M.faults['a unique key was taken twice'] = true end
end

-- `leader` gives the connection to the leader, and the space object that was taken from it at the start.
function M.start(leader)
    local is_stopping, running = false, 0
    local function client(work)
        running = running + 1
        fiber.create(function()
            while not is_stopping do
                local connection, space = leader()
                if connection:is_connected() then work(connection, space) end
                fiber.sleep(0.004)
            end
            running = running - 1
        end)
    end
    for own = 1, 3 do client(function(_, space) write(space, 10000 * own + math.random(40)) end) end
    for _ = 1, 3 do client(increment) end
    client(function(_, space) repeat_key(space) end)
    return function()
        is_stopping = true
        while running > 0 do fiber.sleep(0.01) end
    end
end

for id = 1, M.HOT do M.increments[id] = {} end
return M
