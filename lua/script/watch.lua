-- Follows the application's writes to some spaces, and refuses them for the time of a pause.
local Watch = {}
Watch.__index = Watch
do
    local ffi, fiber = require('ffi'), require('fiber')
    pcall(ffi.cdef, 'int64_t box_txn_id(void);')
    local PAUSE_WAIT_SECONDS = 10

    -- `changes` gets {space id, old row, new row} for each committed write, in the order of the commits.
    function Watch.new()
        local self = setmetatable({changes = {}, open = {}, spaces = {}, is_paused = false}, Watch)
        function self.trigger()
            if box.session.type() == 'applier' then
                -- An error here would stop the replication.
                self.problem = 'another primary writes to it; make that one read-only first'
            elseif self.is_paused then
                fail('writes to this space are paused by a migration; try again')
            end
            local transaction = tostring(ffi.C.box_txn_id())
            self.open[transaction] = true
            -- Each write sets these, since a rollback to a savepoint may take one away. The first to run does the work.
            box.on_commit(function(statements)
                if not self.open[transaction] then return end
                self.open[transaction] = nil
                for _, old, new, id in statements() do
                    if self.spaces[id] == 'recorded' then table.insert(self.changes, {id, old, new}) end
                end
            end)
            box.on_rollback(function() self.open[transaction] = nil end)
        end
        return self
    end

    function Watch:add(id, is_recorded)
        if self.spaces[id] then return end
        box.space[id]:on_replace(self.trigger)
        self.spaces[id] = is_recorded and 'recorded' or 'guarded'
        -- A transaction that wrote before the trigger was set is unseen. A change of the space makes it start again.
        if box.space[id].engine == 'vinyl' or box.cfg.memtx_use_mvcc_engine then
            server.await_replicas()
            box.space._space:replace(box.space._space:get({id}))
        end
    end

    -- For a space that no one has written to yet.
    function Watch:guard_new(id)
        box.space[id]:on_replace(self.trigger)
        self.spaces[id] = 'guarded'
    end

    function Watch:pause()
        self.is_paused, self.paused_at = true, self.paused_at or fiber.clock()
        local deadline = fiber.clock() + PAUSE_WAIT_SECONDS
        while next(self.open) do
            if fiber.clock() > deadline then fail('a transaction of the application has been open for %d seconds', PAUSE_WAIT_SECONDS) end
            fiber.sleep(0.001)
        end
    end

    function Watch:remove(id)
        if self.spaces[id] and box.space[id] then box.space[id]:on_replace(nil, self.trigger) end
        self.spaces[id] = nil
    end

    function Watch:close()
        for id in pairs(self.spaces) do self:remove(id) end
        if self.paused_at then server.say('writes were paused for %.3f s', fiber.clock() - self.paused_at) end
        self.is_paused, self.paused_at = false, nil
    end
end
