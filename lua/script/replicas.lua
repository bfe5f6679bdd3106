-- The other members of the replica set, and their pace.
local fiber = require('fiber')
local session = require('spacecheck.script.session')

local replicas = {}
local WAIT_SECONDS = 600

function replicas.exist() return box.space._cluster:len() > 1 end

local function is_following(replica) return replica.downstream ~= nil and replica.downstream.vclock ~= nil end

local function first_that(test)
    for id, replica in pairs(box.info.replication) do
        if id ~= box.info.id and test(replica) then return replica.uuid end
    end
end

function replicas.absent() return first_that(function(replica) return not is_following(replica) end) end

-- Waits until each replica that follows has all but `lag` of this server's rows. It may be building an index.
function replicas.await(lag)
    local id, wanted, deadline = box.info.id, box.info.lsn - (lag or 0), fiber.clock() + WAIT_SECONDS
    local function is_late(replica) return is_following(replica) and (replica.downstream.vclock[id] or 0) < wanted end
    while first_that(is_late) do
        if fiber.clock() > deadline then
            session.fail('replica %s is more than %d seconds behind', first_that(is_late), WAIT_SECONDS)
        end
        session.sleep(0.001)
    end
end

return replicas
