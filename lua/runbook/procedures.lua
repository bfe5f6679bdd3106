-- What the instance was like before the upgrade. It is kept in a file, since restarts come in between.
function upgrade_before()
    local path = box.cfg.memtx_dir .. '/spacecheck-upgrade.json'
    local file = io.open(path)
    return file and require('json').decode(file:read('*a')) or {}, path, file and file:close()
end

-- Writes that file. An earlier one stays only if the upgrade has begun: failover is held, or the release has changed.
function upgrade_remember()
    local cartridge, before, path = package.loaded.cartridge, upgrade_before()
    local now = {release = _TARANTOOL, read_only = box.cfg.read_only, election_mode = box.cfg.election_mode}
    local has_begun = now.election_mode == 'manual' or now.release ~= before.release
    if cartridge then
        now.failover, now.leads = cartridge.failover_get_params().mode, not box.info.ro
        now.priority = cartridge.config_get_deepcopy('topology').replicasets[box.info.cluster.uuid].master
        has_begun = now.failover == 'disabled'
    end
    if before.release and has_begun then return end
    local file = assert(io.open(path, 'w'))
    assert(file:write(require('json').encode(now)) and file:close(), 'cannot write ' .. path)
end

-- What is wrong with it, or nil. It must run one of `releases`, and replicate from the members `sources`.
function upgrade_trouble(releases, sources)
    local release, is_expected = _TARANTOOL:match('^[%d.]+'), false
    for _, own in ipairs(releases) do is_expected = is_expected or own == release end
    if not is_expected then
        return 'it runs ' .. release .. ', not ' .. releases[1] .. '. If it is halfway, or idle, give --from'
    end
    if box.info.status ~= 'running' then return 'its status is ' .. box.info.status end
    local config, roles = release >= '3' and package.loaded.config, package.loaded['cartridge.confapplier']
    local state = roles and roles.get_state() or config and config:info().status or 'ready'
    if not ({RolesConfigured = 1, ready = 1, check_warnings = 1, uninitialized = 1})[state] then
        return 'its application is in the state ' .. state
    end
    for id, peer in pairs(box.info.replication) do
        local status = (peer.upstream or {}).status or 'follow'
        if status ~= 'follow' then return 'its replication from member ' .. id .. ' is ' .. status end
        local lag = (peer.upstream or {}).lag or 0
        if lag > box.cfg.replication_sync_lag then return 'it is ' .. lag .. ' seconds behind member ' .. id end
    end
    for _, id in ipairs(sources) do
        if id ~= box.info.id and not (box.info.replication[id] or {}).upstream then
            return 'it does not replicate from member ' .. id .. '. Add that, or give another --successor'
        end
    end
end

-- Whether a restored instance has caught up. 1.10 gives up on a member whose backup is newer, so this connects again.
function upgrade_caught_up(releases, sources)
    for _, peer in pairs(box.info.replication) do
        local upstream, uris = peer.upstream or {}, box.cfg.replication
        if upstream.status == 'stopped' and tostring(upstream.message):find('Missing .xlog') then
            box.cfg({replication = {}})
            box.cfg({replication = uris})
            require('fiber').sleep(1)
            return false
        end
    end
    return not upgrade_trouble(releases, sources)
end

-- Fails unless the instance is as the runbook assumes.
function upgrade_check(role, releases, sources)
    local function need(holds, problem) if not holds then error('Stop: ' .. tostring(problem), 0) end end
    local writes, mode = role == 'primary' or role == 'writer', box.cfg.election_mode or 'off'
    local trouble = upgrade_trouble(releases, sources)
    need(not trouble, trouble)
    need(box.info.ro or writes, 'it takes writes. Name it with --primary, and each other writer of its set too')
    need(not box.info.ro or not writes, 'it is read-only. Name the instances that take writes with --primary')
    need(role ~= 'successor' or mode ~= 'voter', 'it is a voter, and cannot lead. Name another with --successor')
    local vars = package.loaded.cartridge and require('cartridge.vars').new('cartridge.confapplier')
    need(not (vars and vars.upgrade_schema), 'it was started with upgrade_schema. Turn that off until the end')
    upgrade_remember()
end

-- Whether the members `ids` have the instance's writes up to `lsn`, and none of those waits for a quorum.
function upgrade_delivered(ids, lsn)
    for _, id in ipairs(ids) do
        local vclock = ((box.info.replication[id] or {}).downstream or {}).vclock or {}
        if (vclock[box.info.id] or 0) < lsn then return false end
    end
    return not box.cfg.read_only or not box.info.synchro or box.info.synchro.queue.len == 0
end

-- Calls Cartridge's API, and fails with its message.
function upgrade_cartridge(name, options)
    local result, problem = require('cartridge')[name](options)
    if not result then error(problem.err or problem, 0) end
end

-- Cartridge changes a leader only while every instance of the cluster is healthy.
function upgrade_healthy()
    for _ = 1, 300 do if not require('cartridge').is_healthy() then require('fiber').sleep(0.1) end end
    upgrade_cartridge('is_healthy')
end

-- Puts the instances `uuids` first among those who may lead this replica set under Cartridge.
function upgrade_priority(uuids)
    local set = {uuid = box.info.cluster.uuid, failover_priority = uuids}
    if uuids then upgrade_cartridge('admin_edit_topology', {replicasets = {set}}) end
end

-- Promotes the instance. That is refused until a quorum has connected to it, which takes a moment after a restart.
function upgrade_promote()
    for _ = 1, 300 do
        local ok, err = pcall(box.ctl.promote)
        if ok then return end
        if not tostring(err):find('Not enough peers') then error(err, 0) end
        require('fiber').sleep(0.1)
    end
    box.ctl.promote()
end

-- Makes the instance the one that takes writes.
function upgrade_lead(promotes)
    if package.loaded.cartridge then upgrade_priority({box.info.uuid}) end
    box.cfg({read_only = false})
    if (promotes or (box.cfg.election_mode or 'off') ~= 'off') and box.ctl.promote then upgrade_promote() end
end

-- A leader resigns when a restart takes its quorum away, and with election_mode 'manual' nobody follows it.
function upgrade_keep_lead()
    if (box.cfg.election_mode or 'off') == 'off' or box.cfg.read_only then return end
    -- The restarted member counts for the quorum only once this one has connected to it again.
    for _ = 1, 300 do if upgrade_trouble({_TARANTOOL:match('^[%d.]+')}, {}) then require('fiber').sleep(0.1) end end
    if box.info.election.leader == 0 then upgrade_promote() box.ctl.wait_rw(60) end
end

-- Undoes the read-only start. An elected leader takes no writes while read_only is on.
function upgrade_restore(writes)
    local has_elections = (box.cfg.election_mode or 'off') ~= 'off'
    if writes or has_elections and not upgrade_before().read_only then box.cfg({read_only = false}) end
end

-- Fails unless the instance replicates, and is as able to write and to be elected as before.
function upgrade_finish(writes, releases, sources)
    local before, path = upgrade_before()
    local function problem()
        local mode, cartridge = box.cfg.election_mode or 'off', package.loaded.cartridge
        local was = cartridge and before.failover or before.election_mode
        if was and was ~= 'off' and was ~= (cartridge and cartridge.failover_get_params().mode or mode) then
            return 'its failover was ' .. was .. ', and has not been turned on again'
        end
        if mode ~= 'off' and mode ~= 'voter' and box.cfg.read_only and not before.read_only and not cartridge then
            return 'read_only is on, so it would take no writes if it were elected'
        end
        if mode ~= 'off' and box.info.election.leader == 0 then return 'its replica set has no leader' end
        if before.leads ~= nil then writes = before.leads end
        if mode ~= 'off' then writes = box.info.election.state == 'leader' end
        if box.info.ro == writes then return writes and 'it is read-only' or 'it takes writes' end
        return upgrade_trouble(releases, sources)
    end
    for _ = 1, 100 do if problem() then require('fiber').sleep(0.1) end end
    if problem() then error('Not done: ' .. problem(), 0) end
    require('fio').unlink(path)
end

-- Whether a storage has stopped moving buckets. It may be between two of the many that it was told to send.
function upgrade_buckets_rest()
    local moving = {readonly = true, sending = true, receiving = true}
    return not package.loaded['vshard.storage'].rebalancing_is_in_progress()
        and not box.space._bucket:pairs():any(function(bucket) return moving[bucket[2]] end)
end
