-- The before_replace trigger that stands between the application and a space while it is migrated. It refuses what
-- the new definition would refuse, in whichever form it comes. Its settings:
--
--   converts   incoming rows are stored in their new form
--   refusal    every write is refused, with these words
--   frozen     writes to the rows with these primary keys are refused
local fiber = require('fiber')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local progress = require('spacecheck.script.progress')
local rivals = require('spacecheck.script.rivals')
local session = require('spacecheck.script.session')
local triggers = require('spacecheck.script.triggers')

local guards = {STAY_STOPPED = 'this space is being migrated, and the application must stay stopped'}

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

-- An upsert passes over an operation that fails, such as a `+` on what is a string by now. The server leaves its error.
local function refuse_skipped_operation()
    local last = box.error.last()
    if not (last and last.code == box.error.UPDATE_ARG_TYPE) then return end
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
    if operation == 'UPSERT' and old and guard.converts then refuse_skipped_operation() end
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

-- A guard outlives a run that is held or has stopped, until this or another leader has finished or undone the script.
local function look_after(id, guard)
    fiber.self():name('spacecheck guard')
    local was_begun = session.record ~= nil
    while session.guards[id] == guard do
        fiber.sleep(0.05)
        put_in_place(id, guard)
        if not session.record then
            local record = progress.load()
            if record and progress.is_done(record) or was_begun and not record then guards.remove(id) end
            was_begun = record ~= nil
        end
    end
end

local function new_guard(task)
    local guard = {writes = 0}
    function guard.trigger(old, new, _, operation)
        if guard.is_off then return end
        if box.session.type() == 'applier' then
            -- An error here would stop the replication.
            session.interruption = ('another primary writes to %s; make that one read-only'):format(task.name)
            return
        end
        guard.writes = guard.writes + 1
        local ok, result = pcall(on_write, guard, task, old, new, operation)
        guard.writes = guard.writes - 1
        if not ok then error(result, 0) end
        if result then return result end
    end
    fiber.new(look_after, task.id, guard)
    return guard
end

-- Sets the guard of a space, unless it has one.
function guards.of(task)
    session.guards[task.id] = session.guards[task.id] or new_guard(task)
    put_in_place(task.id, session.guards[task.id])
    return session.guards[task.id]
end

return guards
