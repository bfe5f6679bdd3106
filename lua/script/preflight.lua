-- All that can be refused before the first change.
local digest = require('digest')
local plan = require('spacecheck.plan')
local bytes = require('spacecheck.values.bytes')
local progress = require('spacecheck.script.progress')
local replicas = require('spacecheck.script.replicas')
local session = require('spacecheck.script.session')

local preflight = {}
local SLAB_WASTE, WATCH_SECONDS = 1.3, 1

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

local function check_definition(task)
    local rows = {}
    for _, system_space in ipairs({box.space._space, box.space._index}) do
        for _, row in system_space:pairs({task.id}) do table.insert(rows, bytes.of(row)) end
    end
    if digest.sha256_hex(table.concat(rows)) ~= task.state then
        refuse('the schema of %s is not the one that was planned', task.name)
    end
end

local function check_room(job)
    local needed, slabs = 0, box.slab.info()
    for _, task in ipairs(job.spaces) do
        local space = box.space[task.id]
        if space.engine == 'memtx' then
            for id = 0, 127 do needed = needed + (space.index[id] and tonumber(space.index[id]:bsize()) or 0) end
            needed = needed + SLAB_WASTE * (tonumber(space:bsize()) + 16 * space:len())
        end
    end
    local lacking = math.ceil((needed - slabs.quota_size + slabs.arena_used) / 2^20)
    if lacking > 0 then
        refuse('a copy of %s needs about %d MB more of memtx_memory than is free', job.spaces[1].name, lacking)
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

local function requests_so_far()
    local stat, total = box.stat(), 0
    for _, name in ipairs({'SELECT', 'INSERT', 'REPLACE', 'UPDATE', 'UPSERT', 'DELETE', 'EXECUTE'}) do
        total = total + (stat[name] and stat[name].total or 0)
    end
    return total
end

function preflight.refuse_traffic(reason)
    if session.told['application-stopped'] then return end
    session.fail("%s, which cannot be hidden from an application, and this server is in use. Stop the application. If "
        .. "what remains does not use this space, run loadfile(SCRIPT)('application-stopped')", reason)
end

-- An idle server has background work too, such as vshard's. It seldom shows in two seconds running.
function preflight.require_idle(reason)
    for _ = 1, session.told['application-stopped'] and 0 or 2 do
        local before = requests_so_far()
        session.sleep(WATCH_SECONDS)
        if requests_so_far() == before then return end
    end
    preflight.refuse_traffic(reason)
end

function preflight.check(record)
    if plan.oldest_release and not is_at_least(plan.oldest_release) then
        refuse('this plan needs Tarantool %s or later', table.concat(plan.oldest_release, '.'))
    end
    local other = progress.of_another_script()
    if other then session.fail('another script has left %s unfinished; finish or undo it first', other) end
    local reason_to_stop
    for number, job in ipairs(plan.jobs) do
        local state = record.jobs[number]
        for _, task in ipairs(state.is_done and {} or job.spaces) do
            -- A job that is halfway may have taken the foreign keys off another's spaces.
            if not progress.load() then check_definition(task) end
            check_replicas(job, box.space[task.id] or refuse('there is no space %s', task.name))
            reason_to_stop = reason_to_stop or job.reason_to_stop
        end
        if job.kind == 'copy' and not state.is_begun then check_room(job) end
    end
    if reason_to_stop then preflight.require_idle(reason_to_stop) end
end

return preflight
