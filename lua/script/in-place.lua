-- A job beside a running application. The space stays where it is, so the server keeps its transactions apart.
--
--   check     every row will fit; from here on the guard refuses a write that would not
--   remove    the duplicates that the plan gives up
--   widen     the field takes both forms                          string -> scalar
--   rewrite   the guard converts new writes, and a scan the rest    '5' -> 5
--   narrow    the server checks every row once more               scalar -> unsigned
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local mp = require('spacecheck.values.msgpack')
local batches = require('spacecheck.script.batches')
local buckets = require('spacecheck.script.buckets')
local guards = require('spacecheck.script.guard')
local memory = require('spacecheck.script.memory')
local progress = require('spacecheck.script.progress')
local quarantine = require('spacecheck.script.quarantine')
local rivals = require('spacecheck.script.rivals')
local session = require('spacecheck.script.session')
local steps = require('spacecheck.script.steps')
local traffic = require('spacecheck.script.traffic')

local in_place = {}
-- A scan can miss rows of a hash index that grows under it, so it is repeated. The narrowing finds any that are left.
local MOST_SCANS = 10

-- Returns the key of a row that the guard could not find from its new form, if there is one, and about how much memory
-- the rewrite takes.
local function check_rows(task, space)
    local leaving, hidden, needed = {}, nil, 0
    for _, removal in ipairs(quarantine.planned(task)) do leaving[removal.name] = true end
    local function check(tuple)
        local row = bytes.of(tuple)
        local _, growth = convert.operations(task, row)
        needed = needed + memory.for_rewrite(#row, #row + growth)
        if #task.unique == 0 then return end
        local key, converted = bytes.key_of(tuple, space.index[0]), bytes.to_tuple(convert.checked_row(task, row))
        for _, unique in ipairs(not leaving[key] and task.unique or {}) do
            local index, is_found = space.index[unique.id], false
            local new_key = bytes.key_of(converted, index)
            local changes = new_key ~= bytes.key_of(tuple, index) and not rivals.has_null(new_key)
            local found = changes and rivals.begin_search(task, unique, converted)() or {}
            -- The scan may have read the row before the application changed it.
            local now = changes and space:get(bytes.to_tuple(key))
            if now and bytes.of(now) == row then
                for _, rival in ipairs(found) do
                    local rival_key = bytes.key_of(rival, space.index[0])
                    if rival_key ~= key and not leaving[rival_key] then
                        session.fail('it would share a key of %s with row %s', index.name, bytes.to_tuple(rival_key))
                    end
                    is_found = is_found or rival_key == key
                end
                if not is_found then hidden = key end
            end
        end
    end
    batches.scan(space, 'checking', function(rows)
        for _, tuple in ipairs(rows) do batches.for_row(space, tuple, check) end
    end)
    return hidden and bytes.to_tuple(hidden), needed
end

local function remove_duplicates(task, space, guard)
    local planned = quarantine.planned(task)
    -- The row in hex if it is to go, false if it stays, and nil if it is gone.
    local function fate_of(removal)
        local row, twin = space:get(bytes.to_tuple(removal.name)), space:get(batches.key_of(space, removal.twin))
        return row and quarantine.is_still_duplicate(task, removal, row, twin) and bytes.of(row):hex()
    end
    repeat
        local fates, removal_of, rows, has_changed = {}, {}, {}, false
        for i, removal in ipairs(planned) do
            fates[removal.line], removal_of[removal.row], rows[i] = fate_of(removal), removal, removal.row
            if i % batches.ROWS == 0 then session.sleep(0) end
        end
        quarantine.record(task, fates)
        for first = 1, #rows, batches.ROWS do
            batches.write(space, {unpack(rows, first, math.min(first + batches.ROWS - 1, #rows))}, function(row)
                local removal = removal_of[row]
                local fate = fate_of(removal)
                if fate and fate == fates[removal.line] then space:delete(bytes.to_tuple(removal.name)) end
                has_changed = has_changed or fate ~= fates[removal.line]
            end)
        end
        -- A row that changes while the file is written would never go. For the next round it is kept still.
        guard.frozen = has_changed and {} or nil
        for _, removal in ipairs(has_changed and planned or {}) do guard.frozen[removal.name] = true end
    until not has_changed
end

-- Most primary keys are one small integer in its shortest form. Lua sends that very form, with no tuple to be made.
local function cheap_key_of(space, tuple)
    local key = bytes.key_of(tuple, space.index[0])
    local number = key:byte() == 0x91 and mp.small_unsigned(key:sub(2))
    return number and #mp.integer(false, number) == #key - 1 and number or bytes.to_tuple(key)
end

-- An UPDATE of the fields that differ. A REPLACE would fill the row's old nulls with defaults. Tells whether it wrote.
local function rewrite_row(task, space, seen)
    local key = cheap_key_of(space, seen)
    local tuple = space:get(key)
    local operations = tuple and convert.operations(task, bytes.of(tuple))
    return operations ~= nil and space:update(key, bytes.to_tuple(operations)) ~= nil
end

local function rewrite_rows(task, space)
    local function needs_rewrite(tuple) return convert.operations(task, bytes.of(tuple)) ~= nil end
    for _ = 1, MOST_SCANS do
        local has_written = false
        batches.scan(space, 'rewriting', function(rows)
            memory.require_reserve(space)
            local old = {}
            -- In vinyl and under MVCC, each row that a transaction reads may make it conflict.
            local takes_all = space.engine == 'memtx' and not box.cfg.memtx_use_mvcc_engine
            for _, tuple in ipairs(takes_all and {} or rows) do
                if batches.for_row(space, tuple, needs_rewrite) then table.insert(old, tuple) end
            end
            batches.write(space, takes_all and rows or old, function(tuple)
                has_written = rewrite_row(task, space, tuple) or has_written
            end)
        end)
        if not has_written or space.index[0].type ~= 'HASH' then return end
    end
end

-- A row that moves within vshard's index could be missed by the loop that sends its bucket.
local function rewrite(task, space)
    local function work() rewrite_rows(task, space) end
    for _, part in ipairs((buckets.index_of(space) or {}).parts or {}) do
        for _, rule in ipairs(task.rules) do
            if rule.path[1] == part.fieldno then return buckets.hold(space, work) end
        end
    end
    work()
end

-- Where vinyl defers deletes, compaction later sends each overwritten row's old key to the secondary indexes. One that
-- has been narrowed by then loses entries, or crashes the server.
local function flush_deferred_deletes(space)
    session.snapshot()
    session.compact_primary(space)
end

local function take_steps(count, job, state, guard)
    local function go() steps.go_to(count, job, state, guard) end
    for number = math.min(count, state.steps) + 1, math.max(count, state.steps) do
        if job.steps[number].builds then return buckets.hold(box.space[job.spaces[1].id], go) end
    end
    go()
end

function in_place.guard(job) guards.of(job.spaces[1]) end

-- Returns whether it has finished. It has not if it is held.
function in_place.run(job, state)
    local task, space, guard = job.spaces[1], box.space[job.spaces[1].id], guards.of(job.spaces[1])
    local rewrites, reason_to_stop, needed = #task.rules > 0, job.reason_to_stop, 0
    guard.has_seen_write = nil
    if not state.is_checked and #task.rules + #task.demands > 0 then
        local hidden
        hidden, needed = check_rows(task, space)
        -- A key that a repair cannot find is one that the index does not keep unique today either.
        state.hidden = hidden and not job.keeps_values and tostring(hidden)
    end
    if state.hidden and not reason_to_stop then
        reason_to_stop = ('row %s of %s has a unique key in a form that cannot be told from its new one')
            :format(state.hidden, task.name)
        traffic.require_none(reason_to_stop)
    end
    if not state.is_checked then
        local warning = guard.has_seen_write and traffic.misleading(job)
        if warning then traffic.refuse_readers(warning) end
        needed = space.engine == 'memtx' and needed + memory.for_builds(space, job.steps) or 0
        memory.require(needed, 'the change of ' .. task.name)
    end
    guard.refusal = reason_to_stop and guards.STAY_STOPPED
    if not state.is_checked then
        state.has_changed_rows = task.removals ~= '' or nil
        progress.save()
        remove_duplicates(task, space, guard)
        state.is_checked = true
    end
    take_steps(math.max(job.widening, state.steps), job, state, guard)
    if rewrites then
        state.has_changed_rows, guard.converts = true, true
        progress.save()
        rewrite(task, space)
    end
    guard.refusal = nil
    if session.is_held and state.steps == job.widening and job.widening < #job.steps then return false end
    if job.flushes_deletes then flush_deferred_deletes(space) end
    local ok, problem = pcall(take_steps, #job.steps, job, state, guard)
    if not ok and (session.interruption or not rewrites) then error(problem, 0) end
    if not ok then
        -- A transaction that began before the guard converted may have committed an old form behind the scan.
        rewrite(task, space)
        ok, problem = pcall(take_steps, #job.steps, job, state, guard)
    end
    if not ok and (session.interruption or not session.record.triggers_may_fire) then error(problem, 0) end
    if not ok then
        session.fail("%s. If a before_replace of the application skips rewritten rows or puts their old form back, "
            .. 'take it off', session.without_prefix(problem))
    end
    guards.remove(task.id)
    return true
end

function in_place.undo(job, state)
    local guard = guards.of(job.spaces[1])
    guard.converts = false
    steps.catch_up(job, state)
    take_steps(0, job, state, guard)
    guards.remove(job.spaces[1].id)
end

return in_place
