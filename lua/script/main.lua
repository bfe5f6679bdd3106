-- Checks all that can be checked first, then runs the jobs in turn.
local KINDS = {in_place = in_place, copy = copy}
local SLAB_WASTE = 1.3
local option = ...

local function check_definitions(job)
    for _, task in ipairs(job.spaces) do
        if server.state_of(task.id) ~= task.state then
            fail('the schema of %s is not the one that was planned; nothing was changed by this run', task.name)
        end
    end
end

local function check_room(job)
    local needed, slabs = 0, box.slab.info()
    for _, task in ipairs(job.spaces) do
        local space = box.space[task.id]
        for id = 0, space.engine == 'memtx' and 127 or -1 do needed = needed + (space.index[id] and tonumber(space.index[id]:bsize()) or 0) end
        if space.engine == 'memtx' then needed = needed + SLAB_WASTE * (tonumber(space:bsize()) + 16 * space:len()) end
    end
    if needed > slabs.quota_size - slabs.arena_used then
        fail('a copy of %s needs about %d MB more of memtx_memory than is free; raise it with box.cfg. Nothing was changed by this run',
            job.spaces[1].name, math.ceil((needed - slabs.quota_size + slabs.arena_used) / 2^20))
    end
end

local function check_replicas(job)
    for _, task in ipairs(job.spaces) do
        local space, absent = box.space[task.id], server.absent_replica()
        if space.is_local and job.depends_on_rows and server.has_replicas() then
            fail('%s is local, so each replica has other rows in it; nothing was changed by this run', task.name)
        end
        -- A replica that gets a vinyl space's writes and its drop in one rush can be left unable to start.
        if space.engine == 'vinyl' and job.kind == 'copy' and absent and option ~= 'without-replicas' then
            fail("replica %s is not following; nothing was changed by this run. Bring it back, or run loadfile(SCRIPT)('without-replicas') and rejoin it later", absent)
        end
    end
end

local function check_first(record)
    if plan.oldest_release and not server.is_at_least(plan.oldest_release) then
        fail('this plan needs Tarantool %s or later', table.concat(plan.oldest_release, '.'))
    end
    if progress.of_another_script() then fail('another script has left %s unfinished; finish or undo it first', progress.of_another_script()) end
    -- A job that is halfway may have changed the foreign keys of a later one's spaces.
    for number = record.job, record.is_begun and 0 or #plan.jobs do
        check_definitions(plan.jobs[number])
        check_replicas(plan.jobs[number])
        if plan.jobs[number].kind == 'copy' then check_room(plan.jobs[number]) end
    end
end

local function done_so_far(record)
    local names = {}
    for number = 1, record.job - 1 do
        for _, task in ipairs(plan.jobs[number].spaces) do table.insert(names, task.name) end
    end
    return #names > 0 and (' These are migrated and stay so: %s.'):format(table.concat(names, ', ')) or ''
end

-- Puts the job at hand back as it was. Says how things stand.
local function undo(record)
    local job = plan.jobs[record.job]
    local kind, name = KINDS[job.kind], job.spaces[1].name
    if not kind.can_undo(job, record) then
        kind.tidy(job)
        return ('%s has all its rows in their new form, and cannot be put back. Run the script again to finish.'):format(name), false
    end
    if record.is_begun then kind.undo(job, record) end
    progress.save({job = record.job})
    if record.job == 1 then progress.forget() end
    return ('%s is as it was.%s'):format(name, done_so_far(record)), true
end

local function run(record)
    local outcome, first = {}, record.job
    for number = first, #plan.jobs do
        local job, watch = plan.jobs[number], Watch.new()
        local ok, problem = pcall(function()
            if not record.is_begun then check_definitions(job) end
            record.is_begun = true
            progress.save(record)
            KINDS[job.kind].run(job, record, watch, outcome)
        end)
        if not ok then
            pcall(box.rollback)
            -- What was rolled back with its transaction is not to be trusted in memory.
            local _, state = pcall(undo, progress.load() or {job = number})
            watch:close()
            fail('%s. %s', tostring(problem):gsub('^spacecheck: ', ''), tostring(state))
        end
        watch:close()
        record = {job = number + 1}
        progress.save(record)
    end
    -- An upgraded server must not replay the log, whose keys it may match otherwise.
    box.snapshot()
    local steps = 0
    for number = first, #plan.jobs do steps = steps + (plan.jobs[number].steps and #plan.jobs[number].steps or 2) end
    return ('spacecheck: %d steps done'):format(steps)
        .. (outcome.quarantine and ('. The removed rows are in %s'):format(outcome.quarantine) or '')
        .. (outcome.has_triggers and server.has_replicas() and '. Restart the application on each replica, where its Lua triggers are gone' or '')
end

if type(box.cfg) == 'function' then fail('run this inside the running primary, with dofile() in its console') end
if box.info.ro then fail('this instance is read-only; run this on the primary') end
if rawget(_G, 'spacecheck_is_running') then fail('a script is running on this server already') end
local record = progress.load() or {job = 1}

local function main()
    if option ~= 'undo' then
        check_first(record)
        return run(record)
    end
    if record.job > #plan.jobs then fail('this script has finished, and cannot be undone') end
    local state, is_undone = undo(record)
    if not is_undone then fail('%s', state) end
    progress.forget()
    return 'spacecheck: ' .. state
end

rawset(_G, 'spacecheck_is_running', true)
local ok, result = pcall(main)
rawset(_G, 'spacecheck_is_running', nil)
if not ok then error(result, 0) end
return result
