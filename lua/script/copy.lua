-- A job that changes rows or a primary index. The originals are never written to: copies take their place in one step.
--
--   pass 1   users (id 512) -> converted copy (id 600), swap, drop 512
--   pass 2   users (id 600) -> plain copy (id 512), swap, drop 600       so that the space keeps its id
--
-- Until the first swap the job can be undone. After it, it can only be finished.
local copy = {}
do
    local LAST_CHANGES = 200

    local function name_of(what, task) return ('spacecheck_%s_%s_%d'):format(what, plan.id, task.id) end
    local function rename(id, name) box.space._space:update({id}, {{'=', 3, name}}) end

    -- `row` is from the plan, where every space has its original id.
    local function define(task, id, row, ids)
        local definition = bytes.to_tuple(belongings.repointed(string.fromhex(row), ids))
        box.space._space:replace(definition:update({{'=', 1, id}, {'=', 3, name_of('copy', task)}}))
    end

    local function create_indexes(task, id, first, last)
        for i = first, last do
            local row = tuple_of(task.indexes[i]):update({{'=', 1, id}})
            server.await_replicas()
            box.space._index:insert(row)
            if row[5].func then box.space._func_index:insert({id, row[2], row[5].func}) end
        end
    end

    local function drop_all(job, what)
        local spaces = {}
        for _, task in ipairs(job.spaces) do table.insert(spaces, box.space[name_of(what, task)]) end
        server.await_replicas()
        for _, space in ipairs(spaces) do belongings.drop_foreign_keys(space.id) end
        for _, space in ipairs(spaces) do space:drop() end
    end

    local function repoint_children(ids, is_own)
        for _, row in pairs(belongings.children(ids, is_own)) do box.space._space:replace(row) end
    end

    local function drop_copies(job)
        local back, is_own = {}, {}
        for _, task in ipairs(job.spaces) do
            local shadow = box.space[name_of('copy', task)]
            if shadow then back[shadow.id], is_own[shadow.id] = box.space[task.name].id, true end
        end
        repoint_children(back, is_own)
        drop_all(job, 'copy')
    end

    local function create_copies(job, pass)
        local shadows, ids = {}, {}
        for i, task in ipairs(job.spaces) do
            local original = box.space[task.name]
            local options = {id = pass == 2 and task.id or nil, engine = original.engine, is_local = original.is_local}
            local id = box.schema.space.create(name_of('copy', task), options).id
            -- Defaults would fill old nulls, and foreign keys would need the rows in some order. Both come last.
            define(task, id, task.bare, {})
            create_indexes(task, id, 1, job.has_sql_keys and #task.indexes or 1)
            shadows[i], ids[original.id] = Shadow.new(task, original.id, id, pass == 1), id
        end
        for from in pairs(ids) do belongings.copy_sql_constraints(from, ids) end
        return shadows, ids
    end

    -- Returns with the writes paused, and whether the copies are whole.
    local function fill(job, shadows, watch, others)
        local by_id = {}
        local function catch_up()
            local changes, taken = watch.changes, 0
            watch.changes = {}
            -- One transaction cannot write to two engines.
            while taken < #changes do
                local shadow = by_id[changes[taken + 1][1]]
                Shadow.in_batches(function()
                    local change = changes[taken + 1]
                    if change and change[1] == shadow.from then
                        taken = taken + 1
                        return change
                    end
                end, function(change) shadow:apply(change[2], change[3]) end)
            end
            if watch.problem then fail('%s: %s', job.spaces[1].name, watch.problem) end
            return #changes
        end
        for _, shadow in ipairs(shadows) do by_id[shadow.from] = shadow end
        for _, shadow in ipairs(shadows) do watch:add(shadow.from, true) end
        for _, shadow in ipairs(shadows) do shadow:scan(catch_up) end
        -- Only now are the copies a state that the originals have had, in which their unique keys are unique.
        catch_up()
        for _, shadow in ipairs(job.has_sql_keys and {} or shadows) do create_indexes(shadow.task, shadow.to, 2, #shadow.task.indexes) end
        for id in pairs(others) do watch:add(id) end
        for _ = 1, 100 do
            if catch_up() < LAST_CHANGES then break end
        end
        server.await_replicas()
        watch:pause()
        catch_up()
        for _, shadow in ipairs(shadows) do
            if not shadow:is_whole() then return false end
        end
        return true
    end

    local function swap(job, record)
        belongings.take_off(record.belongings)
        for _, task in ipairs(job.spaces) do
            local shadow = box.space._space.index.name:get({name_of('copy', task)})
            local original = shadow and box.space._space.index.name:get({task.name})
            if original then rename(original[1], name_of('old', task)) end
            if shadow then rename(shadow[1], task.name) end
        end
        belongings.put_on(record.belongings)
        record.belongings, record.is_swapped = nil, true
        progress.save(record)
    end

    -- Before 2.2 a crash can cut a swap short. While the original has its name it takes writes, and the copy is stale.
    local function settle_swap(job, record)
        if not record.belongings then return end
        if box.space[name_of('old', job.spaces[1])] then return swap(job, record) end
        belongings.take_off(record.belongings)
        belongings.put_on(record.belongings, true)
        record.belongings = nil
        progress.save(record)
    end

    local function fingerprint(job)
        local parts = {}
        for _, task in ipairs(job.spaces) do
            local id = box.space[task.name].id
            table.insert(parts, server.state_of(id) .. tostring(box.space._truncate:get({id}) or nil))
        end
        return table.concat(parts)
    end

    local function copy_and_swap(job, record, watch, outcome)
        local before, shadows, ids, is_own = fingerprint(job), nil, nil, nil
        -- A scan can miss rows of a hash index that grows under it. The second try is made with the writes paused.
        for try = 1, 2 do
            drop_copies(job)
            shadows, ids = create_copies(job, record.pass)
            is_own = {}
            for from, to in pairs(ids) do is_own[from], is_own[to] = true, true end
            if fill(job, shadows, watch, belongings.children(ids, is_own)) then break end
            if try == 2 then fail('the copy of %s differs from it; two of its rows may have come to share a key', job.spaces[1].name) end
        end
        if fingerprint(job) ~= before then fail('%s was altered or truncated while it was copied', job.spaces[1].name) end

        local planned_ids, removed = {}, {}
        for i, shadow in ipairs(shadows) do planned_ids[shadow.task.id], removed[i] = shadow.to, shadow:settle_held() end
        server.await_replicas()
        for _, shadow in ipairs(shadows) do define(shadow.task, shadow.to, shadow.task.space, planned_ids) end
        repoint_children(ids, is_own)
        for i, shadow in ipairs(record.pass == 1 and shadows or {}) do
            outcome.quarantine = quarantine.record(shadow.task, removed[i]) or outcome.quarantine
        end
        for _, to in pairs(ids) do watch:guard_new(to) end
        server.atomically(function()
            record.belongings = belongings.list(ids, job.views)
            progress.save(record)
            swap(job, record)
        end)
        for from, to in pairs(ids) do
            objects.exchange_spaces(from, to)
            if belongings.move_lua_triggers(from, to, watch.trigger) > 0 then outcome.has_triggers = true end
            -- A client that goes by the id must not write to rows that are about to be dropped.
            box.space[from]:on_replace(function() fail('this space has been replaced by its copy; try again') end)
        end
        -- While the old rows have foreign keys, they would keep their parents from being deleted.
        for from in pairs(ids) do belongings.drop_foreign_keys(from) end
        watch:close()
    end

    function copy.run(job, record, watch, outcome)
        for pass = record.pass or 1, 2 do
            record.pass = pass
            progress.save(record)
            server.say('%s, copy %d of 2', job.spaces[1].name, pass)
            settle_swap(job, record)
            if not record.is_swapped then copy_and_swap(job, record, watch, outcome) end
            drop_all(job, 'old')
            record.is_swapped = nil
        end
    end

    function copy.can_undo(job, record)
        settle_swap(job, record)
        return (record.pass or 1) == 1 and not record.is_swapped
    end

    copy.undo = drop_copies

    -- After an error in the second pass, the first copy serves on.
    copy.tidy = drop_copies
end
