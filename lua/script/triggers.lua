-- The application's Lua triggers. From 3.0 they are named handlers of events; before, they are lists on the space.
--
-- A trigger is kept quiet by putting a wrapper in its place, and then the trigger back. That is done only where it
-- leaves the trigger registered exactly as it was. trigger.info() does not give back enough for two kinds:
--
--   stored       a function of _func comes as a stub that finds it by name, and would then find itself
--   named by id  space:on_replace(f, nil, 'name') is dropped with its space, trigger.set() is not, and both look alike
local ffi = require('ffi')
local session = require('spacecheck.script.session')
local has_events, events = pcall(require, 'trigger')
has_events = has_events and events.info ~= nil
pcall(ffi.cdef, 'int64_t box_txn_id(void);')

local triggers = {}
local NAME = 'spacecheck'
local KINDS = {'before_replace', 'on_replace'}
local TRANSACTION_EVENTS = {'box.before_commit', 'box.on_commit', 'box.on_rollback'}

local function handlers_of(event) return events.info(event)[event] or {} end

local function own_event_of(space) return ('box.space.%s.before_replace'):format(space.name) end

-- A stub is made anew each time that it is asked for. `entry` is the handler at that place of the event's list.
local function is_stored(event, place, entry) return handlers_of(event)[place][2] ~= entry[2] end

-- `kind` is given for an event of the space's own list, which names a trigger after its address unless told otherwise.
local function add_handlers(list, space, event, kind)
    for place, entry in ipairs(handlers_of(event)) do
        local name, set = entry[1], nil
        if kind and name:find('^0x%x+$') then
            set = function(handler) space[kind](space, handler, nil, name) end
        elseif not kind and not is_stored(event, place, entry) then
            set = function(handler) events.set(event, name, handler) end
        end
        table.insert(list, {event = event, name = name, handler = entry[2], set = set})
    end
end

-- Each trigger that a write to the space runs: {event, name, handler, set}. `set` puts another handler in its place,
-- and is absent where that cannot be undone.
local function list_of(space)
    local list = {}
    if not has_events then
        for _, kind in ipairs(KINDS) do
            for _, handler in ipairs(space[kind](space)) do
                local function set(other) space[kind](space, other, handler) end
                table.insert(list, {event = kind, name = kind, handler = handler, set = set})
            end
        end
        return list
    end
    local by_id, by_name = ('space[%d]'):format(space.id), 'space.' .. space.name
    for _, kind in ipairs(KINDS) do
        add_handlers(list, space, ('box.%s.%s'):format(by_id, kind), kind)
        add_handlers(list, space, ('box.%s.%s'):format(by_name, kind))
    end
    for _, event in ipairs(TRANSACTION_EVENTS) do
        for _, ending in ipairs({'', '.' .. by_id, '.' .. by_name}) do add_handlers(list, space, event .. ending) end
    end
    return list
end

local function is_guard(space, trigger)
    local guard = session.guards[space.id]
    return guard ~= nil and trigger.handler == guard.trigger
end

function triggers.of_application(space)
    local list = {}
    for _, trigger in ipairs(list_of(space)) do
        if not is_guard(space, trigger) then table.insert(list, trigger) end
    end
    return list
end

-- Tells whether two such lists are the same. A stub goes by its name alone.
function triggers.are_same(found, now)
    for i = 1, math.max(#found, #now) do
        local a, b = found[i] or {}, now[i] or {}
        if a.event ~= b.event or a.name ~= b.name or (a.set and a.handler ~= b.handler) then return false end
    end
    return true
end

-- A hot reload may remove every trigger of a space.
function triggers.has(space, ours)
    if session.is_muting then return true end
    for _, entry in ipairs(has_events and handlers_of(own_event_of(space)) or space:before_replace()) do
        if (has_events and entry[2] or entry) == ours then return true end
    end
end

-- The triggers that are set by the space's id run before those that are set by its name, as ours is.
local function add_last_handler(space, ours)
    local event = own_event_of(space)
    local others = handlers_of(event)
    for place, entry in ipairs(others) do
        -- A stored trigger cannot be moved, so it runs after ours, and sees the converted row.
        if is_stored(event, place, entry) then others = {} end
    end
    events.set(event, NAME, ours)
    for i = #others, 1, -1 do
        events.del(event, others[i][1])
        events.set(event, others[i][1], others[i][2])
    end
    return function() events.del(event, NAME) end
end

-- Sets a before_replace trigger that runs after the application's, and so sees the row that they make. A new trigger
-- runs first, so the others move up: [a, b] becomes [a, b, ours]. Returns a function that removes it.
function triggers.add_last(space, ours)
    if has_events then return add_last_handler(space, ours) end
    local function newest() end
    space:before_replace(newest)
    -- Releases list triggers in different orders. The place of the newest tells which this is.
    local list, moving = space:before_replace(), ours
    for i = 1, #list do
        local trigger = list[list[1] == newest and #list + 1 - i or i]
        space:before_replace(moving, trigger)
        moving = trigger
    end
    return function() pcall(space.before_replace, space, nil, ours) end
end

-- Any before_replace trigger doubles the cost of an update. Memtx does not yield, so there a guard that is the only one
-- steps out while the script writes. Returns a function that puts it back.
local function lift_guard(space)
    local guard = session.guards[space.id]
    if not guard or space.engine ~= 'memtx' or not triggers.has(space, guard.trigger) then return nil end
    if #(has_events and handlers_of(own_event_of(space)) or space:before_replace()) > 1 then return nil end
    guard.remove()
    return function() guard.remove = triggers.add_last(space, guard.trigger) end
end

-- Runs `work` in a transaction that no trigger sees, if it can be kept quiet. run_triggers(false) would not do: a vinyl
-- write yields, and an index that is being built follows the writes by a trigger.
function triggers.unseen_transaction(space, work)
    local put_guard_back, originals = lift_guard(space), {}
    box.begin()
    local ours = ffi.C.box_txn_id()
    for _, trigger in ipairs(list_of(space)) do
        local function muted(...)
            if ffi.C.box_txn_id() ~= ours then return trigger.handler(...) end
        end
        originals[muted] = trigger.handler
        if trigger.set then trigger.set(muted) end
    end
    session.is_muting = true
    local function restore()
        for _, trigger in ipairs(list_of(space)) do
            if originals[trigger.handler] then trigger.set(originals[trigger.handler]) end
        end
        session.is_muting = false
    end
    local ok, problem = pcall(work)
    if put_guard_back then put_guard_back() end
    -- Before 3.0 the application finds a trigger by its function, so it gets its own back before the commit yields.
    if not has_events then restore() end
    if ok then ok, problem = pcall(box.commit) end
    pcall(box.rollback)
    if has_events then restore() end
    if not ok then error(problem, 0) end
end

return triggers
