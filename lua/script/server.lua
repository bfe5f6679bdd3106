-- What every job needs of the server: its release, the record of progress, and the pace of its replicas.
local server, progress = {}, {}

local function fail(format, ...) error('spacecheck: ' .. format:format(...), 0) end
local function tuple_of(hex) return bytes.to_tuple(string.fromhex(hex)) end

do
    local digest, fiber, json = require('digest'), require('fiber'), require('json')
    local REPLICA_SECONDS = 60
    local PROGRESS_KEY = 'spacecheck_migration_' .. plan.id

    function server.say(format, ...) require('log').info('spacecheck: %s', format:format(...)) end

    function server.is_at_least(wanted)
        local own = {_TARANTOOL:match('^(%d+)%.(%d+)%.(%d+)')}
        for i = 1, 3 do
            if tonumber(own[i]) ~= wanted[i] then return tonumber(own[i]) > wanted[i] end
        end
        return true
    end

    -- Before 2.2 a change of the schema cannot share a transaction, so `change` must bear being run again.
    function server.atomically(change)
        if server.is_at_least({2, 2, 1}) then return box.atomic(change) end
        return change()
    end

    -- In a fiber of its own, whose memory is given back when it ends.
    function server.apart(work)
        local worker = fiber.new(work)
        worker:set_joinable(true)
        local ok, problem = worker:join()
        if not ok then error(problem, 0) end
    end

    -- The digest of a space's definition.
    function server.state_of(id)
        local row = box.space._space:get({id})
        if row == nil then return nil end
        local rows = {bytes.of(row)}
        for _, index in box.space._index:pairs({id}) do table.insert(rows, bytes.of(index)) end
        return digest.sha256_hex(table.concat(rows))
    end

    function server.has_replicas() return box.space._cluster:len() > 1 end

    local function is_following(replica) return replica.downstream ~= nil and replica.downstream.vclock ~= nil end

    function server.absent_replica()
        for id, replica in pairs(box.info.replication) do
            if id ~= box.info.id and not is_following(replica) then return replica.uuid end
        end
    end

    -- Waits until each replica that follows has all but `lag` of this server's rows.
    function server.await_replicas(lag)
        local id, wanted, deadline = box.info.id, box.info.lsn - (lag or 0), fiber.clock() + REPLICA_SECONDS
        repeat
            local late
            for own, replica in pairs(box.info.replication) do
                if own ~= id and is_following(replica) and (replica.downstream.vclock[id] or 0) < wanted then late = replica.uuid end
            end
            if late and fiber.clock() > deadline then fail('replica %s is more than %d seconds behind', late, REPLICA_SECONDS) end
            if late then fiber.sleep(0.001) end
        until not late
    end

    -- Kept in _schema, as box.once keeps its own, so that it is replicated and an audit sees it.
    function progress.load()
        local row = box.space._schema:get({PROGRESS_KEY})
        return row and json.decode(row[3])
    end

    function progress.save(record)
        box.space._schema:replace({PROGRESS_KEY, record.job > #plan.jobs and 'done' or 'unfinished', json.encode(record)})
    end

    function progress.forget() box.space._schema:delete({PROGRESS_KEY}) end

    function progress.of_another_script()
        for _, row in box.space._schema:pairs() do
            if row[1]:find('^spacecheck_migration_') and row[1] ~= PROGRESS_KEY and row[2] ~= 'done' then return row[1] end
        end
    end
end
