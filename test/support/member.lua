-- One member of replica-set.js. The test talks to it in lines of JSON.
local fiber, fio, json, socket = require('fiber'), require('fio'), require('json'), require('socket')
local given = json.decode(arg[1])
box.cfg(given.box)
box.once('application', function()
    box.schema.user.grant('guest', 'replication')
    for _, engine in ipairs({'memtx', 'vinyl'}) do
        box.schema.space.create(engine, {engine = engine}):create_index('pk')
    end
    box.schema.space.create('cache', {is_local = true}):create_index('pk')
end)

-- Each writer has keys of its own, as those of a sound set with two writers do.
local function write()
    local space = box.space[math.random(2) == 1 and 'memtx' or 'vinyl']
    box.atomic(function()
        for _ = 1, math.random(3) do
            local key = 1000 * box.info.id + math.random(200)
            if not space:get(key) then space:insert({key, 0})
            elseif math.random(4) == 1 then space:delete(key)
            else space:update(key, {{'+', 2, 1}}) end
        end
    end)
end

-- 2.6.0 is sent its own writes back if it makes them while it subscribes to a peer, and applies them again.
local function has_subscribed()
    local missing = 0
    for _, uri in ipairs(box.cfg.replication or {}) do
        if uri ~= given.box.listen then missing = missing + 1 end
    end
    for id, peer in pairs(box.info.replication) do
        local status = (peer.upstream or {}).status
        if id ~= box.info.id and (status == 'follow' or status == 'sync') then missing = missing - 1 end
    end
    return missing <= 0
end

local turn = fiber.channel(1)
local function in_turn(work)
    turn:put(true)
    local ok, problem = pcall(work)
    turn:get()
    return ok, problem
end

rawset(_G, 'follow', function(uris) assert(in_turn(function() box.cfg({replication = uris}) end)) end)

math.randomseed(given.seed)
rawset(_G, 'is_writing', given.is_writing)
fiber.create(function()
    while true do
        fiber.sleep(0.003)
        in_turn(function() if _G.is_writing and not box.info.ro and has_subscribed() then write() end end)
        if _G.is_writing and math.random(10) == 1 then box.space.cache:replace({1, fiber.time()}) end
    end
end)

fio.unlink(given.control)
socket.tcp_server('unix/', given.control, function(client)
    local ok, result = pcall(box.session.su, 'admin', assert(loadstring(json.decode(client:read('\n')))))
    client:write(json.encode({ok = ok, result = ok and result or not ok and tostring(result)}))
end)
