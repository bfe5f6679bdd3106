-- A job that changes no row: new definitions, and new secondary indexes that are built beside the old ones.
local in_place = {}
do
    local function plain_name(index) return (index.name:gsub('_spacecheck_%d+$', '')) end

    -- By name, the index objects that the application may hold.
    local held = {}

    local function hand_over(space, dropped)
        local index = space.index[dropped]
        for id = 1, index and held[plain_name(index)] == index and 127 or 0 do
            local twin = space.index[id]
            if twin and id ~= dropped and plain_name(twin) == plain_name(index) then return objects.exchange_indexes(index, twin) end
        end
    end

    local function remember_indexes(space)
        for name, index in pairs(space.index) do held[name] = index end
    end

    -- Each of these can be done twice without harm.
    local function define(id, change)
        if change.space then box.space._space:replace(tuple_of(change.space)) end
        if change.drop then
            hand_over(box.space[id], change.drop)
            box.space._index:delete({id, change.drop})
        end
        if change.index then box.space._index:replace(tuple_of(change.index)) end
    end

    -- In one transaction the two counts are of one moment.
    local function verify(space, check)
        if not space.index[check.against] then return end
        local new, known
        box.atomic(function() new, known = space.index[check.index]:count(), space.index[check.against]:count() end)
        if new < known then
            fail('the server built %s with %d entries, not %d', space.index[check.index].name, new, known)
        end
    end

    function in_place.run(job, record, watch)
        local task = job.spaces[1]
        remember_indexes(box.space[task.id])
        if job.builds and (job.pauses or box.cfg.memtx_use_mvcc_engine) then
            watch:add(task.id)
            watch:pause()
        end
        for number = (record.step or 0) + 1, #job.steps do
            local step = job.steps[number]
            server.say('%s, step %d of %d', task.name, number, #job.steps)
            server.await_replicas()
            if step.verify then verify(box.space[task.id], step.verify) end
            -- One transaction, so that the name of an index never stands for nothing.
            if step.drop then server.atomically(function() define(task.id, step) end) else define(task.id, step) end
            record.step = number
            progress.save(record)
        end
    end

    -- The step after the last recorded one may have been done too.
    function in_place.undo(job, record)
        local task = job.spaces[1]
        if next(held) == nil then remember_indexes(box.space[task.id]) end
        for number = math.min((record.step or 0) + 1, #job.steps), 1, -1 do
            if server.state_of(task.id) ~= (job.steps[number - 1] or task).state then
                for _, change in ipairs(job.steps[number].undo) do define(task.id, change) end
            end
            record.step = number - 1
            progress.save(record)
        end
    end

    function in_place.can_undo() return true end
end
