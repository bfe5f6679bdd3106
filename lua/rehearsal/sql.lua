-- Requests that run a view or a trigger on rows. Nothing that they write is committed.
local attempt = require('spacecheck.rehearsal.attempt')

local requests = {}
local FIRED_ROWS = 10000

local function quoted(name) return ('"%s"'):format((name:gsub('"', '""'))) end

local function execute(statement)
    local result, problem = box.execute(statement)
    if problem then error(problem, 0) end
    return result
end

local function allow_scans() pcall(box.execute, 'SET SESSION "sql_seq_scan" = true') end

-- How many rows there are, and then how many values each column has. It computes every value, and keeps none.
local function counts_in(space)
    local counts = {'COUNT(*)'}
    for _, field in ipairs(space:format()) do table.insert(counts, ('COUNT(%s)'):format(quoted(field.name))) end
    return execute(('SELECT %s FROM %s'):format(table.concat(counts, ', '), quoted(space.name))).rows[1]
end

function requests.read_view(request)
    allow_scans()
    local counts, refusal = attempt.run(counts_in, box.space[request.space])
    return {refusal = refusal, has_run = counts ~= nil and counts[1] > 0}
end

-- `manner` is '' or 'OR REPLACE', which reaches into the trigger's own statements: a row that it once logged does not
-- stop it then.
local function firing_statement(space, event, manner, limit)
    local name, format, in_key = quoted(space.name), space:format(), {}
    for _, part in ipairs(space.index[0] and space.index[0].parts or {}) do in_key[part.fieldno] = true end
    local assignments = {}
    for number, field in ipairs(format) do
        local column = quoted(field.name)
        if not in_key[number] then table.insert(assignments, ('%s = %s'):format(column, column)) end
    end
    local key = quoted(format[next(in_key) or 1].name)
    local some = ('%s IN (SELECT %s FROM %s LIMIT %d)'):format(key, key, name, limit)
    if event == 'INSERT' then
        return ('INSERT %s INTO %s SELECT * FROM %s LIMIT %d'):format(manner, name, name, limit)
    end
    if event == 'DELETE' then return ('DELETE FROM %s WHERE %s'):format(name, some) end
    local changes = #assignments > 0 and table.concat(assignments, ', ') or ('%s = %s'):format(key, key)
    return ('UPDATE %s %s SET %s WHERE %s'):format(manner, name, changes, some)
end

-- Runs a statement and takes it back. Returns the ids of the spaces that it wrote to.
local function spaces_written_by(statement, watched)
    local written, watchers = {}, {}
    for _, id in ipairs(watched) do
        watchers[id] = function() written[id] = true end
        box.space[id]:on_replace(watchers[id])
    end
    local _, refusal = attempt.run(function()
        box.begin()
        execute(statement)
        box.rollback()
    end)
    for id, watcher in pairs(watchers) do box.space[id]:on_replace(nil, watcher) end
    return written, refusal
end

-- The rows that are inserted are there already, so a trigger of ours lets the INSERT pass without a write.
local function fire(space, request, manner)
    local function pass(old, _, _, operation) if old and operation == 'INSERT' then return old end end
    if space.index[0] then space:before_replace(pass) end
    local statement = firing_statement(space, request.event, manner, FIRED_ROWS)
    local written, refusal = spaces_written_by(statement, request.writes)
    if space.index[0] then space:before_replace(nil, pass) end
    return written, refusal
end

-- A trigger or a foreign key may refuse a statement on purpose, and a number may leave its range when an old row is
-- counted again. Other errors of types are faults.
local function is_fault(refusal)
    if refusal.said:find('convert integer%(.-%) to unsigned') then return false end
    return refusal.code == box.error.SQL_TYPE_MISMATCH or refusal.code == box.error.INCONSISTENT_TYPES
        or refusal.code == box.error.FUNC_WRONG_ARG_COUNT or refusal.said:find('wrong arguments for function') ~= nil
end

local function has_each_column(space)
    for _, count in ipairs(counts_in(space):totable()) do
        if count == 0 then return false end
    end
    return true
end

-- `writes` are the other tables that the trigger's body changes. If one stays as it is, the body was not reached.
function requests.fire_trigger(request)
    allow_scans()
    local space = box.space[request.space]
    local _, uncompiled = spaces_written_by(firing_statement(space, request.event, '', 0), {})
    if uncompiled then return {refusal = uncompiled} end
    local written, refusal = fire(space, request, '')
    if refusal and not is_fault(refusal) then written, refusal = fire(space, request, 'OR REPLACE') end
    if refusal then
        local raised = refusal.said:match('^Failed to execute SQL statement: (.+)')
        if is_fault(refusal) or refusal.lacks then return {refusal = refusal} end
        return {has_run = raised ~= nil and #request.writes == 0 and request.sql:find(raised, 1, true) ~= nil}
    end
    local counts = attempt.run(counts_in, space)
    local has_run = counts ~= nil and counts[1] > 0 and (request.is_whole or has_each_column(space))
    for _, id in ipairs(request.writes) do has_run = has_run and written[id] == true end
    return {has_run = has_run}
end

return requests
