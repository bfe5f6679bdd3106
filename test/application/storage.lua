-- One server of the application that application.test.js migrates. It starts read-only, and the driver gives it a role.
-- Arguments: the folder of the run, its name, and the pid of the driver.
local ffi, fiber, fio = require('ffi'), require('fiber'), require('fio')
local home, name = arg[1], arg[2]
local has_vshard, vshard = pcall(require, 'vshard')
rawset(_G, 'vshard', has_vshard and vshard or nil)
local app = {faults = {}}
rawset(_G, 'app', app)
pcall(ffi.cdef, 'void _exit(int);')

local function uri_of(own) return ('app:x@unix/:%s/%s.sock'):format(home, own) end
local function uuid_of(own) return ('0000000%s-0000-4000-8000-00000000000%s'):format(own:sub(1, 1), own:sub(2)) end
local set = name:sub(1, 1)
local is_founder = name:sub(2) == '1' and not fio.path.exists(home .. '/' .. name)
fio.mktree(home .. '/' .. name)
local settings = {
    work_dir = home .. '/' .. name, log = ('%s/%s.log'):format(home, name), instance_uuid = uuid_of(name), replicaset_uuid = uuid_of(set .. '0'),
    read_only = not is_founder, replication = not is_founder and set == 'a' and {uri_of('a1'), uri_of('a2')} or nil,
    replication_timeout = 0.1, replication_connect_quorum = 0, replication_connect_timeout = 0.2, replication_sync_timeout = 0.2,
    memtx_use_mvcc_engine = os.getenv('MVCC') and true or nil,
}
if box.internal.feedback_daemon then settings.feedback_enabled = false end
box.cfg(settings)
if is_founder then
    box.schema.user.create('app', {password = 'x'})
    box.schema.user.grant('app', 'super')
end

function app.take_role(leader)
    if not has_vshard then
        return box.cfg({read_only = set == 'a' and name ~= leader, replication = set == 'a' and {uri_of('a1'), uri_of('a2')} or nil})
    end
    local function member(own) return {name = own, uri = uri_of(own), master = own == leader or own == 'b1'} end
    local sharding = {
        [uuid_of('a0')] = {replicas = {[uuid_of('a1')] = member('a1'), [uuid_of('a2')] = member('a2')}},
        [uuid_of('b0')] = {replicas = {[uuid_of('b1')] = member('b1')}},
    }
    box.session.su('admin', vshard.storage.cfg, {bucket_count = 4, rebalancer_mode = 'off', sharding = sharding}, uuid_of(name))
end

function app.create(engine, id_type, price_type)
    local space = box.schema.space.create('accounts', {engine = engine, format = {
        {'id', id_type}, {'bucket_id', 'unsigned'}, {'code', 'string'}, {'price', price_type}, {'tag', 'string'},
        {'balance', 'unsigned'}, {'note', 'string'}, {'serial', 'unsigned'}, {'amount', 'number'}, {'expires', 'string'},
    }})
    space:create_index('pk', {parts = {'id'}})
    space:create_index('bucket_id', {parts = {'bucket_id', 'tag'}, unique = false})
    space:create_index('code', {parts = {'code'}})
    space:create_index('price', {parts = {'price'}, unique = false})
    space:create_index('serial', {parts = {'serial'}, type = engine == 'memtx' and 'hash' or 'tree'})
    space:create_index('amount', {parts = {'amount'}, unique = false})
    space:create_index('expires', {parts = {'expires'}, unique = false})
    if _TARANTOOL >= '3.1' then
        box.schema.func.create('count_writes', {trigger = 'box.space.accounts.on_replace',
            body = 'function() rawset(_G, "writes", (rawget(_G, "writes") or 0) + 1) end'})
    end
    if has_vshard and set == 'a' then vshard.storage.bucket_force_create(1, 4) end
end

local function repeatedly(work)
    fiber.create(function()
        while true do
            if app.is_busy then
                app.working = (app.working or 0) + 1
                pcall(work)
                app.working = app.working - 1
            end
            fiber.sleep(0.01)
        end
    end)
end

-- What differs between the application's releases:
--
--   format                    what it declares at its start, as Lua
--   reads_both_forms          its purge and its SQL cope with strings and numbers
--   passes_over_replicated    its before_replace leaves alone what comes from the leader
function app.deploy(release) app.release = release end

function app.start_up()
    if app.release.format and not box.info.ro then box.space.accounts:format(loadstring('return ' .. app.release.format)()) end
end

-- Under `scalar` every number is below every string, so only a range with two ends stays within one kind.
local function expired_rows(index)
    if not app.release.reads_both_forms then return index:select('20240101', {iterator = 'LT'}) end
    local rows = {}
    for first, last in pairs({[0] = 20240101, [''] = '20240101'}) do
        local is_taken, found = pcall(index.select, index, first, {iterator = 'GE', limit = 10})
        for _, row in ipairs(is_taken and found or {}) do
            if type(row[10]) == type(last) and row[10] < last then table.insert(rows, row) end
        end
    end
    return rows
end

local function report()
    local note = app.release.reads_both_forms and 'CAST("note" AS STRING)' or '"note"'
    local result, problem = box.execute(([[SELECT %s || '!' FROM "accounts" INDEXED BY "code" LIMIT 1]]):format(note))
    if not result and tostring(problem):find('type', 1, true) then app.faults['SQL failed: ' .. tostring(problem)] = true end
end

-- The rows that a lookup of their own key does not give.
local function count_missed(index, rows)
    local found, missed = {}, 0
    for _, row in ipairs(rows) do
        local key = {}
        for i, part in ipairs(index.parts) do key[i] = row[part.fieldno] end
        local packed = require('msgpack').encode(key)
        if not found[packed] then
            found[packed] = {}
            for _, other in index:pairs(key) do found[packed][other[1]] = true end
        end
        if not found[packed][row[1]] then missed = missed + 1 end
    end
    return missed
end

-- What an application does when it is loaded: it takes the objects once, and sets its triggers.
function app.load(release)
    app.deploy(release)
    if app.increment then return end
    local accounts, by_price = box.space.accounts, box.space.accounts.index.price
    accounts:on_replace(function(_, new)
        if fiber.self():name():find('^spacecheck') then app.faults['a trigger fired for the script'] = true end
        app.last_balance = new and new[6]
    end)
    -- A write that changes no balance is not worth its place in the log.
    accounts:before_replace(function(old, new)
        if app.release.passes_over_replicated and box.session.type() == 'applier' then return end
        if old and new and old[6] == new[6] then return old end
    end)

    function app.increment(id)
        box.atomic(function()
            local row = accounts:get({id})
            if accounts.engine == 'vinyl' or box.cfg.memtx_use_mvcc_engine then fiber.sleep(math.random() * 0.02) end
            accounts:update({id}, {{'=', 6, row[6] + 1}})
            local savepoint = box.savepoint()
            accounts:update({id}, {{'+', 6, 1000}})
            box.rollback_to_savepoint(savepoint)
        end)
    end

    -- Rows of bucket 1 with the tag `fixed` are never deleted. A loop may fail, but it must not miss one.
    repeatedly(function()
        local fixed, seen = 0, 0
        for _, row in accounts:pairs() do
            fixed, seen = fixed + (row[5] == 'fixed' and 1 or 0), seen + 1
            if seen % 50 == 0 then fiber.sleep(0.005) end
        end
        if fixed ~= app.fixed_rows then app.faults['a loop missed rows'] = true end
    end)
    repeatedly(function()
        local ok, rows = pcall(by_price.select, by_price, {1.5})
        if (ok and set == 'a' and #rows ~= 1) or (not ok and rows.code ~= box.error.TRANSACTION_CONFLICT) then app.faults['a held index failed'] = true end
    end)
    repeatedly(function()
        for _, row in ipairs(box.info.ro and {} or expired_rows(accounts.index.expires)) do accounts:delete({row[1]}) end
    end)
    if box.execute then repeatedly(report) end
    repeatedly(function()
        if not has_vshard or box.info.ro then return end
        local bucket = box.space._bucket.index.status:max('active')
        local is_moved = bucket and bucket[1] > 1 and vshard.storage.bucket_send(bucket[1], uuid_of(set == 'a' and 'b0' or 'a0'), {timeout = 2})
        if is_moved then require('log').info('a bucket has moved') end
        app.tidy_buckets()
    end)

    function app.describe()
        local rows, entries, missed = {}, {}, {}
        for _, row in accounts:pairs() do table.insert(rows, row) end
        for id = 1, 6 do entries[id], missed[id] = accounts.index[id]:count(), count_missed(accounts.index[id], rows) end
        local spaces = box.space._space:pairs({512}, {iterator = 'GE'}):map(function(row) return row[3] end):filter(function(own) return own ~= '_bucket' end)
        return {rows = rows, entries = entries, missed = missed, spaces = spaces:totable(), last_balance = app.last_balance, format = accounts:format(),
            is_same_object = accounts == box.space.accounts}
    end
end

-- Tells whether every bucket here is at rest.
function app.tidy_buckets()
    if not has_vshard then return true end
    vshard.storage.recovery_wakeup()
    vshard.storage.garbage_collector_wakeup()
    return box.space._bucket:count() == box.space._bucket.index.status:count('active')
end

function app.set_busy(is_busy, fixed_rows)
    app.is_busy, app.fixed_rows = is_busy, fixed_rows
    while not is_busy and (app.working or 0) > 0 do fiber.sleep(0.01) end
    local faults = app.faults
    app.faults = {}
    return faults
end

function app.script(...) return assert(loadfile(('%s/scripts/%s/migrate.lua'):format(home, set)))(...) end

function app.die() ffi.C._exit(9) end

-- Dies at the `count`th change of a definition or of the progress from now on.
function app.die_at(count)
    for _, system_space in ipairs({'_schema', '_space', '_index', '_truncate'}) do
        box.space[system_space]:on_replace(function()
            count = count - 1
            if count == 0 then box.on_commit(app.die) end
        end)
    end
end

box.cfg({listen = ('unix/:%s/%s.sock'):format(home, name)})
-- It does not outlive the driver.
fiber.create(function()
    while fio.path.exists('/proc/' .. arg[3]) do fiber.sleep(0.2) end
    app.die()
end)
