-- Fills a new space with the converted rows of a live one, and keeps it up to date with the writes that come meanwhile.
--
--   scan    reads {1, 'a'}
--   write   {1, 'b'} is committed, and applied to the copy     key 1 is now "touched"
--   scan    would write {1, 'a'}, and passes over it
local Shadow = {}
Shadow.__index = Shadow
do
    local digest, fiber = require('digest'), require('fiber')
    local BATCH_ROWS, REPLICA_LAG_ROWS, REPORT_SECONDS = 500, 5000, 5

    -- Without `converts` it is a plain copy.
    function Shadow.new(task, from, to, converts)
        local self = setmetatable({task = task, from = from, to = to, touched = {}, held = {}, leaving = {}}, Shadow)
        self.rules, self.converts = converts and task.rules or {}, converts
        -- A duplicate that is given up is known by its primary key, or by all its bytes if its twin has the same key.
        for name, line, row, twin, index in (converts and task.removals or ''):gmatch('(%x+) (%x+) (%x+) (%x+) (%x+)') do
            self.leaving[string.fromhex(name)] = {line = line, row = row, twin = twin, index = string.fromhex(index)}
        end
        return self
    end

    function Shadow:key_of(tuple) return bytes.key_of(tuple, box.space[self.from].index[0]) end

    function Shadow:leaving_name(tuple)
        if next(self.leaving) == nil then return nil end
        local key, row = self:key_of(tuple), bytes.of(tuple)
        return self.leaving[row] and row or self.leaving[key] and key
    end

    function Shadow:key_in_copy(tuple) return bytes.to_tuple(bytes.key_of(tuple, box.space[self.to].index[0])) end

    function Shadow:apply(old, new)
        local copy = box.space[self.to]
        local old_name, new_name = old and self:leaving_name(old), new and self:leaving_name(new)
        local is_update = old and new and not new_name and self:key_of(old) == self:key_of(new)
        if self.touched and old then self.touched[self:key_of(old)] = true end
        if self.touched and new then self.touched[self:key_of(new)] = true end
        if old_name then
            self.held[old_name] = nil
        elseif old and not is_update then
            -- A row that has no converted form was never copied.
            local ok, gone = pcall(converted, self.rules, old)
            if ok then copy:delete(self:key_in_copy(gone)) end
        end
        if new_name then self.held[new_name] = new elseif new then copy:replace(converted(self.rules, new)) end
    end

    function Shadow:copy(tuple)
        if self.touched[self:key_of(tuple)] then return end
        local name, copy = self:leaving_name(tuple), box.space[self.to]
        if name then
            self.held[name] = tuple
            return
        end
        local row = converted(self.rules, tuple)
        local ok, problem = pcall(copy.insert, copy, row)
        -- The scan of a hash index may come to a row twice.
        local same = not ok and box.space[self.from].index[0].type == 'HASH' and copy:get(self:key_in_copy(row))
        if not ok and not (same and bytes.of(same) == bytes.of(row)) then error(problem, 0) end
    end

    -- Calls `visit` for each item, in transactions of a batch each.
    function Shadow.in_batches(next_item, visit, between)
        repeat
            local batch = {}
            for item in next_item do
                table.insert(batch, item)
                if #batch == BATCH_ROWS then break end
            end
            server.apart(function() box.atomic(function() for _, item in ipairs(batch) do visit(item) end end) end)
            server.await_replicas(REPLICA_LAG_ROWS)
            if between then between(#batch) end
        until #batch < BATCH_ROWS
    end

    local function rows_of(id)
        local step, subject, state = box.space[id]:pairs()
        return function()
            if state == nil then return nil end
            local tuple
            state, tuple = step(subject, state)
            return tuple
        end
    end

    function Shadow:scan(catch_up)
        local copied, reported_at = 0, fiber.clock()
        Shadow.in_batches(rows_of(self.from), function(tuple) self:copy(tuple) end, function(rows)
            copied = copied + rows
            catch_up()
            if fiber.clock() - reported_at < REPORT_SECONDS then return end
            server.say('%s: %d of about %d rows copied', self.task.name, copied, self.task.rows)
            reported_at = fiber.clock()
        end)
        self.touched = nil
    end

    local function measure(id, prepare)
        local count, sum = 0, 0
        Shadow.in_batches(rows_of(id), function(tuple)
            tuple = prepare(tuple)
            if tuple then count, sum = count + 1, (sum + digest.crc32(bytes.of(tuple))) % 2^48 end
        end)
        return ('%d %d'):format(count, sum)
    end

    -- For the time of a pause. A large space is only counted, and a large vinyl one only if two keys could become one.
    function Shadow:is_whole()
        local original, copy, held = box.space[self.from], box.space[self.to], 0
        for _ in pairs(self.held) do held = held + 1 end
        if copy:len() <= plan.compared_rows then
            local function kept(tuple) return not self:leaving_name(tuple) and converted(self.rules, tuple) end
            if measure(self.from, kept) ~= measure(self.to, function(tuple) return tuple end) then return false end
        elseif original.engine == 'vinyl' and not (self.converts and self.task.changes_key) then
            return true
        end
        return original:count() == copy:count() + held
    end

    local function fields_in(index, tuple)
        local row, fields = bytes.of(tuple), {}
        for _, part in ipairs(index.parts) do mp.edit(row, {part.fieldno}, function(value) table.insert(fields, value) end) end
        return table.concat(fields)
    end

    -- The plan knows of duplicates that this server does not see, so its word stands while both keys are as it saw them.
    function Shadow:is_as_planned(name)
        local copy, planned = box.space[self.to], self.leaving[name]
        local index, twin = copy.index[planned.index], converted(self.rules, tuple_of(planned.twin))
        local twin_now = copy:get(self:key_in_copy(twin))
        return twin_now ~= nil and fields_in(index, twin_now) == fields_in(index, twin)
            and fields_in(index, self.held[name]) == fields_in(index, tuple_of(planned.row))
    end

    -- A row is given up only if it is still a duplicate. Returns those that are, by their line in the quarantine.
    function Shadow:settle_held()
        local copy, removed, names = box.space[self.to], {}, {}
        for name in pairs(self.held) do table.insert(names, name) end
        table.sort(names)
        for _, name in ipairs(names) do
            local is_back, problem = false, nil
            if not self:is_as_planned(name) then is_back, problem = pcall(copy.insert, copy, converted(self.rules, self.held[name])) end
            if not is_back and problem and problem.code ~= box.error.TUPLE_FOUND then error(problem, 0) end
            if not is_back then removed[self.leaving[name].line] = bytes.of(self.held[name]):hex() end
        end
        return removed
    end
end
