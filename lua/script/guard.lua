-- The before_replace trigger that stands between the application and a space while it is migrated. It refuses what
-- the new definition would refuse, in whichever form it comes. Its settings:
--
--   converts   incoming rows are stored in their new form
--   refusal    every write is refused, with these words
--   frozen     writes to the rows with these primary keys are refused
local fiber = require('fiber')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local preflight = require('spacecheck.script.preflight')
local progress = require('spacecheck.script.progress')
local rivals = require('spacecheck.script.rivals')
local session = require('spacecheck.script.session')
local triggers = require('spacecheck.script.triggers')

local guards = {STAY_STOPPED = 'this space is being migrated, and the application must stay stopped'}

-- By space id, how to remove the guard that was set last, by whichever script.
local registry = debug.getregistry()
registry.spacecheck_guards = registry.spacecheck_guards or {}

local function check_unique(task, old, sent, converted)
    local space, searches = box.space[task.id], {}
    for _, unique in ipairs(task.unique) do
        local index = space.index[unique.id]
        local keeps_key = old and bytes.key_of(old, index) == bytes.key_of(sent, index)
        if not keeps_key then searches[index] = rivals.begin_search(task, unique, converted, sent) end
    end
    for index, finish in pairs(searches) do
        for _, row in ipairs(finish()) do
            if not old or bytes.key_of(row, space.index[0]) ~= bytes.key_of(old, space.index[0]) then
                local reason = 'Duplicate key exists in unique index "%s" in space "%s"'
                box.error({code = box.error.TUPLE_FOUND, reason = reason:format(index.name, space.name)})
            end
        end
    end
end

-- A changed row is logged as a REPLACE, in which a replica would fill this null.
local function has_null_for_default(task, tuple)
    for _, field in ipairs(task.defaults) do
        if tuple[field] == nil then return true end
    end
end

-- An upsert passes over an operation that fails, such as a `+` on what is a string by now. The server leaves its error,
-- but the last error may be an older one. So it counts only if that operation fails on a converted field of this row.
local function refuse_skipped_operation(task, old)
    local last = box.error.last()
    if not (last and last.code == box.error.UPDATE_ARG_TYPE) then return end
    local operation, field = tostring(last):match("operation '(.)' on field '?(.-)'? does not match")
    local is_converted = false
    for _, rule in ipairs(field and task.rules or {}) do
        local own = box.space[task.id]:format()[rule.path[1]] or {}
        is_converted = is_converted or #rule.path > 1 or field == own.name or tonumber(field) == rule.path[1]
            or tonumber(field) == rule.path[1] - #old - 1
    end
    if not is_converted then return end
    field = tonumber(field) or field
    if pcall(old.update, old, {operation == ':' and {':', field, 1, 0, ''} or {operation, field, 0}}) then return end
    box.error.clear()
    session.fail('this upsert does not suit the new type of its row: %s', last)
end

local function on_write(guard, task, old, new, operation)
    if guard.refusal then
        guard.has_refused = true
        session.fail('%s', guard.refusal)
    end
    if old and guard.frozen and guard.frozen[bytes.key_of(old, box.space[task.id].index[0])] then
        session.fail('this row is a duplicate that a migration is removing; try again')
    end
    -- The server refuses an INSERT over a row. Given a changed one, some releases would make a REPLACE of it.
    if new == nil or (old and operation == 'INSERT') then return end
    if operation == 'UPSERT' and old and guard.converts then refuse_skipped_operation(task, old) end
    local sent = bytes.of(new)
    local row = convert.checked_row(task, sent)
    local converted = row == sent and new or bytes.to_tuple(row)
    if #task.unique > 0 then box.session.su('admin', check_unique, task, old, new, converted) end
    if row == sent or not guard.converts then return end
    if not has_null_for_default(task, new) then return converted end
    -- The scan will come to a row that is still in its old form.
    if old and convert.row(task.rules, bytes.of(old)) ~= bytes.of(old) then return end
    session.fail('this row has a null where its space has a default, so it must be written with the new type')
end

function guards.remove(id)
    local guard = session.guards[id]
    if not guard then return end
    guard.is_off = true
    -- Older releases crash if a trigger is removed while a write waits for the disk inside it.
    while guard.writes > 0 do fiber.sleep(0.001) end
    guard.remove()
    session.guards[id] = nil
end

local function put_in_place(id, guard)
    if guard.is_off or not box.space[id] or triggers.has(box.space[id], guard.trigger) then return end
    guard.remove = triggers.add_last(box.space[id], guard.trigger)
end

-- A guard outlives a run that is held, has stopped or has failed, until some leader has finished or undone the script.
-- One that has not begun cannot run any more once another script, or a person, has changed the space.
local function is_obsolete(guard)
    if session.record then return false end
    local record, undone_at = progress.load(), progress.undone_at()
    if record then return progress.are_jobs_done(record) end
    return undone_at ~= nil and undone_at ~= guard.undone_at or not preflight.is_as_planned(guard.task)
end

local function look_after(id, guard)
    fiber.self():name('spacecheck guard')
    while session.guards[id] == guard do
        if is_obsolete(guard) then guards.remove(id) else put_in_place(id, guard) end
        fiber.sleep(0.05)
    end
end

-- A hot reload cancels that fiber. The next write or command starts another, whose user must be able to read _schema.
local function revive(id, guard)
    if guard.keeper and guard.keeper:status() ~= 'dead' then return end
    guard.keeper = fiber.new(box.session.su, 'admin', look_after, id, guard)
end

local function new_guard(task)
    local guard = {task = task, writes = 0, undone_at = progress.undone_at()}
    registry.spacecheck_guards[task.id] = {session = session, remove = guards.remove}
    function guard.trigger(old, new, _, operation)
        if guard.is_off then return end
        revive(task.id, guard)
        if box.session.type() == 'applier' then
            -- An error here would stop the replication.
            session.interruption = ('another primary writes to %s; make that one read-only'):format(task.name)
            return
        end
        guard.writes, guard.has_seen_write = guard.writes + 1, true
        local ok, result = pcall(on_write, guard, task, old, new, operation)
        guard.writes = guard.writes - 1
        if not ok then error(result, 0) end
        if result then return result end
    end
    return guard
end

-- Sets the guard of a space, unless it has one.
function guards.of(task)
    session.guards[task.id] = session.guards[task.id] or new_guard(task)
    put_in_place(task.id, session.guards[task.id])
    revive(task.id, session.guards[task.id])
    return session.guards[task.id]
end

-- The guard of a plan that was given up would hold writes to that plan's types, and its reads would count as traffic.
function guards.remove_abandoned(task)
    local other = registry.spacecheck_guards[task.id]
    if other and other.session ~= session and not progress.of_another_script() then other.remove(task.id) end
end

-- Removes the guards that are no longer needed, and returns the names of the spaces that still have one.
function guards.tidy()
    local names = {}
    for id, guard in pairs(table.copy(session.guards)) do
        if is_obsolete(guard) or not box.space[id] then
            guards.remove(id)
        else
            put_in_place(id, guard)
            revive(id, guard)
            table.insert(names, box.space[id].name)
        end
    end
    table.sort(names)
    return names
end

function guards.remove_all()
    for id in pairs(table.copy(session.guards)) do guards.remove(id) end
end

return guards
