-- The application's Lua triggers. From 3.0 they are named handlers of events; before, they are lists on the space.
local ffi = require('ffi')
local session = require('spacecheck.script.session')
local has_events, events = pcall(require, 'trigger')
has_events = has_events and events.info ~= nil
pcall(ffi.cdef, 'int64_t box_txn_id(void);')

local triggers = {}
local NAME = 'spacecheck'

local function handlers_of(event) return events.info(event)[event] or {} end

local function own_event_of(space) return ('box.space.%s.before_replace'):format(space.name) end

local function events_of(space)
    local list = {'box.before_commit', 'box.on_commit', 'box.on_rollback'}
    for _, own in ipairs({'space.' .. space.name, ('space[%d]'):format(space.id)}) do
        for _, form in ipairs({'%s.before_replace', '%s.on_replace', 'before_commit.%s', 'on_commit.%s',
            'on_rollback.%s'}) do table.insert(list, 'box.' .. form:format(own)) end
    end
    return list
end

-- Puts in each trigger's place what `replacement_of` gives for it.
local function replace_each(space, replacement_of)
    for _, event in ipairs(has_events and events_of(space) or {}) do
        for _, entry in ipairs(handlers_of(event)) do events.set(event, entry[1], replacement_of(entry[2])) end
    end
    for _, kind in ipairs(has_events and {} or {'before_replace', 'on_replace'}) do
        for _, trigger in ipairs(space[kind](space)) do space[kind](space, replacement_of(trigger), trigger) end
    end
end

-- Runs `work` in a transaction that no trigger of the space sees. run_triggers(false) would not do: a vinyl write
-- yields, and the application's writes would pass unseen meanwhile.
function triggers.unseen_transaction(space, work)
    box.begin()
    local ours, originals = ffi.C.box_txn_id(), {}
    replace_each(space, function(trigger)
        local function muted(...)
            if ffi.C.box_txn_id() ~= ours then return trigger(...) end
        end
        originals[muted] = trigger
        return muted
    end)
    session.is_muting = true
    local function restore()
        replace_each(space, function(trigger) return originals[trigger] or trigger end)
        session.is_muting = false
    end
    local ok, problem = pcall(work)
    -- Before 3.0 the application finds a trigger by its function, so it gets its own back before the commit yields.
    if not has_events then restore() end
    if ok then ok, problem = pcall(box.commit) end
    pcall(box.rollback)
    if has_events then restore() end
    if not ok then error(problem, 0) end
end

-- A hot reload may remove every trigger of a space.
function triggers.has(space, ours)
    if session.is_muting then return true end
    for _, entry in ipairs(has_events and handlers_of(own_event_of(space)) or space:before_replace()) do
        if (has_events and entry[2] or entry) == ours then return true end
    end
end

-- Sets a before_replace trigger that runs after the application's, and so sees the row that they make. A new trigger
-- runs first, so the others move up: [a, b] becomes [a, b, ours]. Returns a function that removes it.
function triggers.add_last(space, ours)
    if has_events then
        local event = own_event_of(space)
        local others = handlers_of(event)
        events.set(event, NAME, ours)
        for i = #others, 1, -1 do
            events.del(event, others[i][1])
            events.set(event, others[i][1], others[i][2])
        end
        return function() events.del(event, NAME) end
    end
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

return triggers
