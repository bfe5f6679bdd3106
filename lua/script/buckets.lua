-- vshard sends a bucket by a loop over its index, and deletes the bucket's rows afterwards. If the index is rebuilt
-- meanwhile, the loop ends early with no error. So moves are held off as vshard's own map_callrw() holds them: by a
-- storage ref, which waits for the moves under way and lets none begin, in either direction.
local fiber = require('fiber')
local session = require('spacecheck.script.session')

local buckets = {}
local WAIT_SECONDS, REF_ID, REF_OWNER = 120, 1, 'spacecheck'
local are_held = false

local function storage() return box.space._bucket and package.loaded['vshard.storage'] end

-- Why moves cannot be held off, on a storage whose vshard is under another name, such as vshard-ee, or not loaded.
function buckets.why_not_held(space)
    local has_buckets = box.space._bucket and box.space._bucket.index[0] and box.space._bucket:len() > 0
    if not has_buckets or storage() or space.is_local or session.told['rebalancer-stopped'] then return nil end
    return "this is a vshard storage, but the module vshard.storage is not loaded, so bucket moves cannot be held off. "
        .. "Stop the rebalancer, wait for the moves under way, and run the script with 'rebalancer-stopped'"
end

function buckets.index_of(space)
    local settings = storage() and (package.loaded['vshard.storage.schema'] or storage().internal)
    return settings and space.index[settings.shard_index or 'bucket_id']
end

function buckets.hold(space, work)
    if buckets.why_not_held(space) then session.fail('%s', buckets.why_not_held(space)) end
    if are_held or not buckets.index_of(space) or session.told['rebalancer-stopped'] then return work() end
    local refs = package.loaded['vshard.storage.ref'] or session.fail(
        "this vshard is older than 0.1.17. Stop its rebalancer, and run the script with 'rebalancer-stopped'")
    session.say('%s: waiting for the buckets that are being moved', space.name)
    local deadline = fiber.clock() + WAIT_SECONDS
    while not (refs.add(REF_ID, REF_OWNER, 2) and refs.use(REF_ID, REF_OWNER)) do
        -- A move that a crash cut short is never finished by an instance that has lost the lead.
        if box.info.ro then session.fail('this instance has become read-only') end
        if fiber.clock() > deadline then
            session.fail('buckets are still being moved after %d seconds; see vshard.storage.info()', WAIT_SECONDS)
        end
        session.sleep(0.01)
    end
    are_held = true
    return session.finally(work, function()
        are_held = false
        refs.del(REF_ID, REF_OWNER)
    end)
end

return buckets
