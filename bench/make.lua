-- Usage: tarantool make.lua DIR WORKLOAD ROWS
local mp = require('mp')
local dir, workload, rows = arg[1], arg[2], tonumber(arg[3])
box.cfg{memtx_dir = dir, wal_dir = dir, vinyl_dir = dir, wal_mode = (workload == 'log' or workload == 'vinyl') and 'write' or 'none',
        memtx_memory = 16 * 2^30, vinyl_memory = 2^30, checkpoint_count = 1, checkpoint_interval = 0, log_level = 2}
math.randomseed(1)

local FORMAT = {{'id', 'unsigned'}, {'email', 'string'}, {'account', 'integer'}, {'amount', 'number'}, {'at', 'unsigned'}, {'note', 'string'}}

local function payment(id)
    local account = id * 7919 % 2147483647
    return {id, ('user%d@example%d.org'):format(account, id % 97), account, math.random(1e7) / 100,
            1700000000 + id, ('invoice %08x for order %d'):format(math.random(2^30), id)}
end

local function payments(name, engine)
    local s = box.schema.space.create(name, {format = FORMAT, engine = engine})
    s:create_index('pk', {run_count_per_level = engine and 10})
    return s
end

local function add_secondaries(s)
    s:create_index('by_email', {parts = {'email'}})
    s:create_index('by_account', {type = 'hash', parts = {'account'}})
    s:create_index('by_amount', {parts = {'amount'}, unique = false})
end

local make = {}

-- One memtx space, four indexes, one planted duplicate in by_account.
function make.reference()
    local s = payments('payments')
    for id = 1, rows do s:insert(payment(id)) end
    add_secondaries(s)
    mp.insert(s, {rows + 1, 'twin@example.org', mp.i64(7919), 1, 1, ''})
    box.snapshot()
end

-- Numbers in strings, for cast.lua.
function make.codes()
    local s = box.schema.space.create('codes', {format = {{'id', 'unsigned'}, {'code', 'string'}, {'note', 'string'}}})
    s:create_index('pk')
    for id = 1, rows do s:insert{id, tostring(id), ('x'):rep(100)} end
    box.snapshot()
end

-- Run on a copy of the reference: two updates and deletes for every five rows, each a transaction of its own.
function make.log()
    local s = box.space.payments
    for n = 1, rows * 2 / 5 do
        local id = math.random(2, rows)
        if n % 4 == 0 then s:delete{id} else s:update({id}, {{'+', 4, 1}, {'=', 5, 1800000000 + n}}) end
    end
end

-- Every integer key is 64 bits wide, and two rows in five share an account with one other.
function make.wide()
    local s = payments('payments')
    for id = 1, rows do
        local row, is_twin = payment(id), id > rows * 4 / 5
        row[1], row[3] = mp.u64(id), is_twin and mp.i64(payment(id - rows * 4 / 5)[3]) or mp.u64(row[3])
        mp.insert(s, row)
    end
    add_secondaries(s)
    box.snapshot()
end

function make.collated()
    local s = payments('people')
    local names = {'Anna', 'Böb', 'Иван', 'José', 'Ёлка', 'mary ann'}
    for id = 1, rows do
        local row = payment(id)
        row[2] = names[id % #names + 1] .. ' ' .. row[2]
        s:insert(row)
    end
    s:create_index('by_email', {parts = {{'email', collation = 'unicode_ci'}}})
    box.snapshot()
end

function make.spaces()
    for n = 1, rows / 100 do
        local s = payments('payments' .. n)
        s:create_index('by_email', {parts = {'email'}})
        for id = 1, 100 do s:insert(payment(id)) end
    end
    box.snapshot()
end

-- Two secondaries, and five runs in each index whose keys interleave.
function make.vinyl()
    local s = payments('payments', 'vinyl')
    s:create_index('by_email', {parts = {'email'}, run_count_per_level = 10})
    s:create_index('by_amount', {parts = {'amount'}, unique = false, run_count_per_level = 10})
    for run = 1, 5 do
        for first = run, rows, 5000 do
            box.atomic(function() for id = first, math.min(rows, first + 4999), 5 do s:insert(payment(id)) end end)
        end
        box.snapshot()
    end
end

make[workload]()
os.exit(0)
