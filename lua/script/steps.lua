-- The steps that change definitions. Each is one write to a system space, from the row `was` to the row `row`, so a
-- crash leaves it done or not done, and the server itself checks the rows and builds the index.
local bytes = require('spacecheck.values.bytes')
local batches = require('spacecheck.script.batches')
local progress = require('spacecheck.script.progress')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')

local steps = {}

-- A change of a space that changes nothing. It aborts the open transactions, waits for those that await their quorum,
-- and makes MVCC take overwritten rows out of the indexes, on replicas too. Without it a vinyl index is built without
-- the rows that were waiting, and a narrowed memtx index can no longer find the old forms that it should let go.
function steps.settle(space_id) box.space._space:replace(box.space._space:get({space_id})) end

local function write(step, from, to, guard)
    local system_space = box.space[step.table]
    local now = system_space:get(step.key)
    now = now and bytes.of(now):hex()
    if now == to then return end
    if now ~= from then
        session.fail("a definition has been changed by hand since the plan, and must be changed back. (To give the "
            .. "script up instead, run box.space._schema:delete({'%s'}) and plan again)", progress.KEY)
    end
    local function attempt()
        if step.table == box.space._index.id and from and to then steps.settle(step.key[1]) end
        if to then system_space:replace(bytes.from_hex(to)) else system_space:delete(step.key) end
    end
    replicas.await()
    if not (step.pauses or step.builds and box.cfg.memtx_use_mvcc_engine) then
        local ok, problem = pcall(attempt)
        if ok then return end
        if not batches.is_conflict(problem) then error(problem, 0) end
    end
    local refusal = guard.refusal
    guard.refusal = refusal or 'writes to this space are paused by a migration; try again'
    session.finally(attempt, function() guard.refusal = refusal end)
end

-- Takes a job forward or back until `count` of its steps are done.
function steps.go_to(count, job, state, guard)
    while state.steps ~= count do
        local is_forward = state.steps < count
        local number = is_forward and state.steps + 1 or state.steps
        local step = job.steps[number]
        session.say('%s: %s %d of %d', job.spaces[1].name, is_forward and 'step' or 'undoing step', number, #job.steps)
        if is_forward then write(step, step.was, step.row, guard) else write(step, step.row, step.was, guard) end
        state.steps = is_forward and number or number - 1
        progress.save()
    end
end

-- A crash can come between a step and its record.
function steps.catch_up(job, state)
    local step = job.steps[state.steps + 1]
    local now = step and box.space[step.table]:get(step.key)
    if step and (now and bytes.of(now):hex()) == step.row then state.steps = state.steps + 1 end
end

return steps
