-- The other members of the replica set, and their pace.
local fiber = require('fiber')
local session = require('spacecheck.script.session')

local replicas = {}
local WAIT_SECONDS, RECONNECT_SECONDS = 600, 10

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

-- Adds to `followers` the uuids of the replicas that follow now.
function replicas.note_followers(followers)
    local known = {}
    for _, uuid in ipairs(followers) do known[uuid] = true end
    for id, replica in pairs(box.info.replication) do
        local is_new = id ~= box.info.id and not known[replica.uuid]
        if is_new and is_following(replica) then table.insert(followers, replica.uuid) end
    end
end

-- Waits until each of `followers` that is still a member has all of this server's rows, or has stopped.
function replicas.require_level(followers)
    local expected = {}
    for _, uuid in ipairs(session.told['without-replicas'] and {} or followers) do expected[uuid] = true end
    local function is_gone(replica) return expected[replica.uuid] and not is_following(replica) end
    local deadline = fiber.clock() + RECONNECT_SECONDS
    repeat
        while first_that(is_gone) do
            if fiber.clock() > deadline then
                session.fail("replica %s was following, and has stopped. See box.info.replication there. If it has "
                    .. "refused a row or a definition, it must rejoin. When it follows again, run the script again; or "
                    .. "give it 'without-replicas' to finish without that replica", first_that(is_gone))
            end
            session.sleep(0.05)
        end
        replicas.await()
    until not first_that(is_gone)
end

return replicas
