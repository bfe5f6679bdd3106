-- All that can be refused before the first change.
local digest = require('digest')
local plan = require('spacecheck.plan')
local buckets = require('spacecheck.script.buckets')
local bytes = require('spacecheck.values.bytes')
local memory = require('spacecheck.script.memory')
local progress = require('spacecheck.script.progress')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')
local traffic = require('spacecheck.script.traffic')
local triggers = require('spacecheck.script.triggers')

local preflight = {}

local function refuse(format, ...) session.fail(format .. '; nothing was changed by this run', ...) end

function preflight.check_replica_set()
    local row = box.space._schema:get({'replicaset_uuid'}) or box.space._schema:get({'cluster'})
    if plan.replica_set and row and row[2] ~= plan.replica_set then
        refuse('this script was planned for replica set %s, and this is %s', plan.replica_set, row[2])
    end
end

local function is_at_least(wanted)
    local own = {_TARANTOOL:match('^(%d+)%.(%d+)%.(%d+)')}
    for i = 1, 3 do
        if tonumber(own[i]) ~= wanted[i] then return tonumber(own[i]) > wanted[i] end
    end
    return true
end

function preflight.is_as_planned(task)
    local rows = {}
    for _, system_space in ipairs({box.space._space, box.space._index}) do
        for _, row in system_space:pairs({task.id}) do table.insert(rows, bytes.of(row)) end
    end
    return digest.sha256_hex(table.concat(rows)) == task.state
end

function preflight.check_definition(task)
    if not preflight.is_as_planned(task) then refuse('the schema of %s is not the one that was planned', task.name) end
end

local function check_room(job)
    local needed = 0
    for _, task in ipairs(job.spaces) do needed = needed + memory.for_copy(box.space[task.id]) end
    local ok, problem = pcall(memory.require, needed, 'a copy of ' .. job.spaces[1].name)
    if not ok then refuse('%s', session.without_prefix(problem)) end
end

-- This server cannot see the triggers of its replicas, which usually run the same application.
local function check_triggers(task, space)
    local word = "run loadfile(SCRIPT)('triggers-may-fire')"
    for _, trigger in ipairs(triggers.of_application(space)) do
        if replicas.exist() and not space.is_local then
            refuse("%s has triggers, and the script cannot keep those of the replicas quiet. A before_replace that "
                .. "skips or changes a rewritten row there stops that replica. Have them pass over replicated writes, "
                .. "where box.session.type() is 'applier'. If they do so, or do no harm, %s", task.name, word)
        end
        if not trigger.set then
            refuse('the trigger %s of %s cannot be kept quiet, and would run for each row that is written. Take it off '
                .. 'for the time of the script. Or, if it does no harm, %s', trigger.name, trigger.event, word)
        end
    end
end

local function check_replicas(job, space)
    if job.needs_no_replicas and replicas.exist() then
        refuse('the change of %s was planned for a server with no replicas. Plan it again', space.name)
    end
    -- A replica that gets a vinyl space's writes and its truncation in one rush can be left unable to start.
    local truncates_vinyl = space.engine == 'vinyl' and job.kind == 'copy'
    if truncates_vinyl and replicas.absent() and not session.told['without-replicas'] then
        refuse("bring replica %s back, or run the script with 'without-replicas' and rejoin that replica later. It is "
            .. 'not following', replicas.absent())
    end
end

-- A replica applies a change of a definition while the writes before it still await their commit.
local function check_mvcc(space)
    if not (plan.mvcc_loses_writes and box.cfg.memtx_use_mvcc_engine and space.engine == 'memtx') then return end
    if session.told['application-stopped'] and not replicas.exist() then return end
    refuse('with memtx_use_mvcc_engine, this release can lose writes to %s when its definition changes, on replicas '
        .. 'too. Restart each instance with that option off for the time of the script, or plan again with --out',
        space.name)
end

local function check_buckets(job, space)
    local needs_hold = job.kind == 'copy' or job.writes_rows
    for _, step in ipairs(job.steps or {}) do needs_hold = needs_hold or step.builds end
    if needs_hold and buckets.why_not_held(space) then refuse('%s', buckets.why_not_held(space)) end
end

function preflight.check(record)
    if plan.oldest_release and not is_at_least(plan.oldest_release) then
        refuse('this plan needs Tarantool %s or later', table.concat(plan.oldest_release, '.'))
    end
    local other = progress.of_another_script()
    if other then session.fail('another script has left %s unfinished; finish or undo it first', other) end
    local reason_to_stop, warning
    for number, job in ipairs(plan.jobs) do
        local state = record.jobs[number]
        for _, task in ipairs(state.is_done and {} or job.spaces) do
            -- A job that is halfway may have taken the foreign keys off another's spaces.
            if not progress.load() then preflight.check_definition(task) end
            check_replicas(job, box.space[task.id] or refuse('there is no space %s', task.name))
            check_mvcc(box.space[task.id])
            check_buckets(job, box.space[task.id])
            if job.writes_rows and not record.triggers_may_fire then check_triggers(task, box.space[task.id]) end
            reason_to_stop = reason_to_stop or job.reason_to_stop
        end
        if not state.is_checked then warning = warning or traffic.misleading(job) end
        if job.kind == 'copy' and not state.is_begun then check_room(job) end
    end
    if not (reason_to_stop or warning) or not traffic.is_seen() then return end
    if reason_to_stop then traffic.refuse(reason_to_stop) end
    traffic.refuse_readers(warning)
end

return preflight
