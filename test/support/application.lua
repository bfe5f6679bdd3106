-- A small application for live-migration.test.js: accounts, orders that refer to them, a trigger and a writer.
local fiber, fio, ffi = require('fiber'), require('fio'), require('ffi')
local mp = require('mp')
local M = {}
local ROWS, REFERRED = 1200, 50

function M.create(engine, has_foreign_keys, has_wide_key)
    box.schema.user.grant('guest', 'replication')
    local accounts = box.schema.space.create('accounts', {engine = engine, format = {{'id', 'unsigned'}, {'code', 'unsigned'}, {'write', 'unsigned'}}})
    accounts:create_index('pk', {sequence = true})
    accounts:create_index('code', {parts = {'code'}})
    accounts:create_index('write', {parts = {'write'}, unique = false})
    local key = has_foreign_keys and {space = 'accounts', field = 'id'} or nil
    local orders = box.schema.space.create('orders', {engine = engine, format = {{'id', 'unsigned'}, {'account', 'unsigned', foreign_key = key}}})
    orders:create_index('pk')
    orders:create_index('account', {parts = {'account'}, unique = false})
    box.schema.space.create('fired', {engine = engine}):create_index('pk')
    box.schema.user.create('app')
    box.schema.user.grant('app', 'read,write', 'space', 'accounts')
    box.atomic(function()
        for i = 1, ROWS do mp.insert(accounts, {has_wide_key and i == 60 and mp.u32(i) or i, i, 0}) end
        for i = 1, REFERRED do orders:insert({i, i}) end
    end)
    box.snapshot()
end

-- Writes are numbered from `first`. Each is put on record before it is sent, and again with its answer.
function M.start_writer(record_path, seed, first)
    local accounts, by_code, fired = box.space.accounts, box.space.accounts.index.code, box.space.fired
    local record, number, is_stopping, stopped = fio.open(record_path, {'O_WRONLY', 'O_CREAT', 'O_APPEND'}, 420), first, false, fiber.channel(1)
    accounts:on_replace(function() fired:insert({number}) end)
    math.randomseed(seed)
    fiber.create(function()
        while not is_stopping do
            number = number + 1
            local id = math.random(ROWS + 100)
            local deletes = id > REFERRED and math.random(4) == 1 and accounts:get({id}) ~= nil
            record:write(('%d %d %s\n'):format(number, id, deletes and 'delete' or 'replace'))
            local code = accounts:format()[2].type == 'string' and tostring(number) or number
            local ok = pcall(accounts[deletes and 'delete' or 'replace'], accounts, deletes and {id} or {id, code, number})
            record:write(('%d %s\n'):format(number, ok and 'acknowledged' or 'refused'))
            -- A reader sees the whole space at every moment, through objects that it has held from the start.
            if accounts:count({REFERRED}, {iterator = 'LE'}) ~= REFERRED or #by_code:select({}, {limit = 9}) ~= 9 then os.exit(7) end
            fiber.sleep(0)
        end
        stopped:put(true)
    end)
    return function()
        fiber.sleep(0.01)
        is_stopping = true
        assert(stopped:get(5), 'the writer has died')
    end
end

-- The process ends at once when the schema is written to for the `count`th time, or just after.
function M.die_at(count, is_after)
    pcall(ffi.cdef, 'void _exit(int);')
    local function die() ffi.C._exit(9) end
    for _, name in ipairs({'_schema', '_space', '_index', '_truncate'}) do
        box.space[name]:on_replace(function()
            count = count - 1
            if count == 0 and is_after then box.on_commit(die) elseif count == 0 then die() end
        end)
    end
end

function M.await_replica()
    local function is_level()
        local downstream = box.info.replication[2] and box.info.replication[2].downstream
        return downstream and downstream.vclock and downstream.vclock[1] == box.info.lsn
    end
    for _ = 1, 2000 do
        if is_level() then return end
        fiber.sleep(0.005)
    end
    error('the replica does not follow')
end

function M.describe()
    local state = {spaces = {}, grants = box.space._priv.index.object:count({'space', box.space.accounts.id})}
    for _, row in box.space._space:pairs({512}, {iterator = 'GE'}) do table.insert(state.spaces, row[1] .. ' ' .. row[3]) end
    for _, name in ipairs({'accounts', 'orders', 'fired'}) do state[name] = box.space[name]:select() end
    state.entries, state.sequence = box.space.accounts.index.code:count(), box.space.accounts.index.pk.sequence_id
    state.parent = ((box.space._space:get({box.space.orders.id})[7][2].foreign_key or {}).accounts or {}).space
    io.stdout:write(require('json').encode(state))
end

return M
