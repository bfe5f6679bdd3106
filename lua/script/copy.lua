-- A job for a stopped application: new primary keys, or a primary index that no server rebuilds. The space keeps its
-- id, and refuses every write that would change it. A delete or an update of a row that is not back yet finds nothing.
--
--   copy      users -> spacecheck_copy_...   converted, under the new indexes, and compared
--   empty     users is truncated             from here on the job can only be finished
--   redefine  the first steps                without defaults and foreign keys
--   refill    spacecheck_copy_... -> users   and compared
--   finish    the other steps; the copy is dropped
local digest = require('digest')
local plan = require('spacecheck.plan')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local batches = require('spacecheck.script.batches')
local buckets = require('spacecheck.script.buckets')
local guards = require('spacecheck.script.guard')
local progress = require('spacecheck.script.progress')
local quarantine = require('spacecheck.script.quarantine')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')
local steps = require('spacecheck.script.steps')
local traffic = require('spacecheck.script.traffic')

local copy = {}

local function name_of_copy(task) return ('spacecheck_copy_%s_%d'):format(plan.id, task.id) end

local function drop_copy(task)
    replicas.await()
    if box.space[name_of_copy(task)] then box.space[name_of_copy(task)]:drop() end
end

-- With every index and check of the result, so that what it takes, the emptied space will take too.
local function create_copy(task, space)
    drop_copy(task)
    local id = box.schema.space.create(name_of_copy(task), {engine = space.engine, is_local = space.is_local}).id
    box.space._space:replace(bytes.from_hex(task.bare):update({{'=', 1, id}, {'=', 3, name_of_copy(task)}}))
    for _, hex in ipairs(task.indexes) do
        local row = box.space._index:insert(bytes.from_hex(hex):update({{'=', 1, id}}))
        if row[5].func then box.space._func_index:insert({id, row[2], row[5].func}) end
    end
    for _, check in ipairs(box.space._ck_constraint and box.space._ck_constraint:select({task.id}) or {}) do
        box.space._ck_constraint:insert(check:update({{'=', 1, id}}))
    end
    return box.space[id]
end

-- How many rows `prepare` gives for those of a space, and the sum of their checksums.
local function measure(space, prepare)
    local count, sum = 0, 0
    batches.scan(space, 'comparing', function(rows)
        for _, tuple in ipairs(rows) do
            local row = prepare(tuple)
            if row then count, sum = count + 1, (sum + digest.crc32(row)) % 2^48 end
        end
    end)
    return ('%d %d'):format(count, sum)
end

local function require_equal(from, prepare, to)
    if measure(from, prepare) ~= measure(to, bytes.of) then session.fail('%s differs from %s', to.name, from.name) end
end

local function copy_out(task)
    local space, removal_named, held, fates = box.space[task.id], {}, {}, {}
    steps.settle(task.id)
    local target = create_copy(task, space)
    for _, removal in ipairs(quarantine.planned(task)) do removal_named[removal.name] = removal end
    local function removal_of(tuple)
        return removal_named[bytes.of(tuple)] or removal_named[bytes.key_of(tuple, space.index[0])]
    end
    local function converted(tuple) return bytes.to_tuple(convert.row(task.rules, bytes.of(tuple))) end
    local count = batches.scan(space, 'copying', function(rows)
        batches.write(space, rows, function(tuple)
            if removal_of(tuple) then held[removal_of(tuple)] = tuple else target:insert(converted(tuple)) end
        end)
    end)
    if count ~= space:count() then session.fail('a scan of %s does not give all its rows', space.name) end
    -- A row is given up only if it is still a duplicate.
    for removal, tuple in pairs(held) do
        local twin = target:get(batches.key_of(target, converted(removal.twin)))
        local goes = quarantine.is_still_duplicate(task, removal, tuple, twin)
        if not goes then batches.for_row(space, tuple, function() target:insert(converted(tuple)) end) end
        fates[removal.line] = goes and bytes.of(tuple):hex()
    end
    require_equal(space, function(tuple)
        local removal = removal_of(tuple)
        return not (removal and fates[removal.line] == bytes.of(tuple):hex()) and bytes.of(converted(tuple))
    end, target)
    quarantine.record(task, fates)
end

-- After a crash no guard stood before the emptied space. Which of two rows is right is not ours to guess.
local function refuse_strangers(space, source)
    batches.scan(space, 'checking', function(rows)
        for _, tuple in ipairs(rows) do
            local ok, own = pcall(source.get, source, batches.key_of(space, tuple))
            if not (ok and own and bytes.of(own) == bytes.of(tuple)) then
                -- It would refuse the delete that moves the row. The next run checks again.
                guards.remove(space.id)
                session.fail('row %s was written to %s while its rows were in %s. Move it there in its new form, with '
                    .. 'every other row that came meanwhile', batches.key_of(space, tuple), space.name, source.name)
            end
        end
    end)
end

local function refill(space, source)
    local is_resumed = #space:select({}, {limit = 1}) > 0
    batches.scan(source, 'copying back to ' .. space.name, function(rows)
        batches.write(space, rows, function(tuple)
            if not (is_resumed and space:get(batches.key_of(space, tuple))) then space:insert(tuple) end
        end)
    end)
    require_equal(source, bytes.of, space)
end

local function truncations_of(task) return (box.space._truncate:get({task.id}) or {0, 0})[2] end

local function each_guard(job, visit)
    for _, list in ipairs({job.spaces, job.children}) do
        for _, task in ipairs(list) do visit(task) end
    end
end

function copy.guard(job)
    each_guard(job, function(task)
        guards.of(task).refusal = guards.STAY_STOPPED
    end)
end

local function reload(job, state)
    local guard, whole = guards.of(job.spaces[1]), {}
    -- The count of truncations tells which spaces an earlier run has emptied. The others are copied afresh.
    local counts = state.truncations or {}
    for i, task in ipairs(job.spaces) do
        counts[i] = counts[i] or truncations_of(task)
        if truncations_of(task) == counts[i] then table.insert(whole, task) end
    end
    for _, task in ipairs(whole) do copy_out(task) end
    each_guard(job, function(task)
        local saw_traffic = guards.of(task).has_refused and not state.has_changed_rows
        if saw_traffic then traffic.refuse(job.reason_to_stop) end
    end)
    state.truncations, state.has_changed_rows = counts, true
    progress.save()
    steps.go_to(math.max(job.unlinking, state.steps), job, state, guard)
    for _, task in ipairs(whole) do
        replicas.await()
        box.space[task.id]:truncate()
    end
    for _, task in ipairs(job.spaces) do refuse_strangers(box.space[task.id], box.space[name_of_copy(task)]) end
    steps.go_to(job.redefining, job, state, guard)
    for _, task in ipairs(job.spaces) do refill(box.space[task.id], box.space[name_of_copy(task)]) end
    state.is_refilled = true
    progress.save()
end

local function holding_buckets(spaces, work, first)
    if not spaces[first] then return work() end
    return buckets.hold(box.space[spaces[first].id], function() return holding_buckets(spaces, work, first + 1) end)
end

function copy.undo(job)
    for _, task in ipairs(job.spaces) do drop_copy(task) end
    each_guard(job, function(task) guards.remove(task.id) end)
end

function copy.run(job, state)
    copy.guard(job)
    holding_buckets(job.spaces, function()
        if not state.is_refilled then reload(job, state) end
        steps.go_to(#job.steps, job, state, guards.of(job.spaces[1]))
        -- The copies and the guards have done their work.
        copy.undo(job)
    end, 1)
    return true
end

return copy
