-- Usage: tarantool shapes.lua DIR SHAPE ROWS
-- Instances in the shapes that applications have. Each has a fault planted in it, which run.js names.
local decimal, uuid, digest, mp = require('decimal'), require('uuid'), require('digest'), require('mp')
local dir, shape, rows = arg[1], arg[2], tonumber(arg[3])
local logged = shape == 'queue' or shape == 'counters' or shape == 'sessions' or shape == 'vinyl' or shape == 'nulls' or shape == 'blobs'
    or shape == 'shop'
box.cfg{memtx_dir = dir, wal_dir = dir, vinyl_dir = dir, wal_mode = logged and 'write' or 'none', log_level = 2,
        memtx_memory = 16 * 2^30, vinyl_memory = 2^30, checkpoint_count = 1, checkpoint_interval = 0}
math.randomseed(1)

local function space(name, engine, ...)
    local s = box.schema.space.create(name, {engine = engine})
    for _, index in ipairs({...}) do s:create_index(table.remove(index, 1), index) end
    return s
end
local function batches(count, write)
    for first = 1, count, 1000 do
        box.atomic(function() for i = first, math.min(count, first + 999) do write(i) end end)
    end
end
local function id_of(i) return uuid.fromstr((digest.md5_hex(tostring(i)):gsub('^(........)(....).(...).(...)', '%1-%2-4%3-8%4-'))) end

local make = {}

-- A sharded ledger: uuid keys, decimal amounts, float64 times.
function make.ledger()
    local s = space('ledger', 'memtx', {'pk', parts = {{1, 'uuid'}}}, {'bucket_id', parts = {{2, 'unsigned'}}, unique = false},
        {'by_amount', parts = {{3, 'decimal'}, {1, 'uuid'}}}, {'by_time', parts = {{4, 'number'}}, unique = false})
    batches(rows, function(i)
        s:insert{id_of(i), i % 30000 + 1, decimal.new(('%d.%02d'):format(math.random(1e6), i % 100)), 1.7e9 + i / 7}
    end)
    mp.insert(s, {mp.hex('d802' .. ('11'):rep(16)), mp.u32(1), mp.hex('d501001c'), 1})
    box.snapshot()
end

-- Balances that one client sends as sums of doubles and another as decimals, beside a column of three values.
function make.money()
    local s = space('accounts', 'memtx', {'pk'}, {'by_balance', parts = {{2, 'number'}}, unique = false},
        {'by_state', parts = {{3, 'unsigned'}}, unique = false})
    batches(rows, function(i)
        local sum = math.random(1e6) / 100 + math.random(1e6) / 100
        s:insert{i, i % 2 == 0 and sum or decimal.new(('%.2f'):format(sum)), i % 3}
    end)
    for i, balance in ipairs({0.3, 0.1 + 0.2, decimal.new('0.3')}) do s:insert{rows + i, balance, 0} end
    box.snapshot()
end

-- Documents with JSON-path and multikey indexes.
function make.documents()
    local s = space('documents', 'memtx', {'pk'}, {'by_login', parts = {{2, 'string', path = 'user.login'}}},
        {'by_tag', parts = {{2, 'string', path = 'tags[*]'}}, unique = false})
    batches(rows, function(i)
        s:insert{i, {user = {login = 'u' .. i, age = i % 90, city = 'city' .. i % 999}, seen = {i, i + 1, i + 2},
                     tags = {'t' .. i % 50, 'k' .. i % 7000, 'z' .. i % 3}, text = digest.sha512_hex(tostring(i))}}
    end)
    mp.insert(s, {mp.u32(0), mp.hex('82a47573657281a56c6f67696ea178a47461677390')})
    box.snapshot()
end

-- Names under a collation that is tailored to a locale. The server's ICU and Node's disagree about the last two.
local function people(...)
    local s = space('people', 'memtx', ...)
    local letters = {'а', 'б', 'в', 'г', 'д', 'ж', 'з', 'к', 'л', 'м'}
    batches(rows, function(i)
        s:insert{'Иванов ' .. tostring(i * 7919 % 2147483647):gsub('%d', function(d) return letters[d + 1] end), i}
    end)
    s:insert{"Д'Артаньян", rows + 1}
    s:insert{'Д’Артаньян', rows + 2}
    box.snapshot()
end

local TAILORED = {{1, 'string', collation = 'unicode_uk_s1'}}
function make.names() people({'pk', parts = TAILORED}) end
function make.logins() people({'pk', parts = {{2, 'unsigned'}}}, {'by_name', parts = TAILORED}) end

-- A task queue: a small snapshot and a long log of put, take and ack.
function make.queue()
    local s = space('tasks', 'memtx', {'pk'}, {'by_status', parts = {{2, 'string'}, {1, 'unsigned'}}})
    box.snapshot()
    batches(rows, function(i)
        s:insert{i, 'r', {job = 'mail', to = 'u' .. i}}
        if i > 1000 then s:update(i - 500, {{'=', 2, 't'}}); s:delete(i - 1000) end
    end)
    mp.insert(s, {mp.u64(rows + 1), 'r'})
end

-- A long log of upserts on a thousand hot counters.
function make.counters()
    local s = space('counters', 'memtx', {'pk', parts = {{1, 'string'}}})
    box.snapshot()
    batches(rows, function() s:upsert({'page' .. math.random(1000), 1}, {{'+', 2, 1}}) end)
    -- The next release applies both operations, where this one passes over the second.
    s:upsert({'page1', 1}, {{'+', 2, 1}, {'+', 2, 1}})
end

-- A quarter as many sessions in the snapshot, and a long log of replaces and deletes under a string hash.
function make.sessions()
    local s = space('sessions', 'memtx', {'pk', type = 'hash', parts = {{1, 'string'}}}, {'by_user', parts = {{2, 'unsigned'}}, unique = false})
    batches(rows / 4, function(i) s:insert{digest.md5_hex(tostring(i)), i % 9999, 1.7e9} end)
    box.snapshot()
    batches(rows, function(i)
        local token = digest.md5_hex(tostring(math.random(rows / 20)))
        if i % 4 == 0 then s:delete{token} else s:replace{token, i % 9999, 1.7e9 + i} end
    end)
    mp.insert(s, {'wide', mp.u32(1)})
end

-- Customers in the snapshot, then a log of twice as many writes: a job queue, counters, and changes to a tenth of them.
function make.shop()
    local customers = space('customers', 'memtx', {'pk'}, {'by_email', parts = {{2, 'string'}}},
        {'by_city', parts = {{3, 'unsigned'}}, unique = false})
    local jobs = space('jobs', 'memtx', {'pk'}, {'by_status', parts = {{2, 'string'}, {1, 'unsigned'}}})
    local counters = space('counters', 'memtx', {'pk', parts = {{1, 'string'}}})
    batches(rows, function(i) customers:insert{i, ('user%d@example.org'):format(i), i % 999, 'Customer ' .. i, 0} end)
    for i = 1, 1000 do counters:insert{'page' .. i, 0} jobs:insert{i, 'r', {job = 'mail'}} end
    box.snapshot()
    batches(rows / 2, function(i)
        jobs:insert{i + 1000, 'r', {job = 'mail', to = 'u' .. i}} jobs:update(i + 500, {{'=', 2, 't'}}) jobs:delete(i)
        if i % 5 > 0 then counters:upsert({'page' .. math.random(1000), 1}, {{'+', 2, 1}})
        else customers:update(math.random(rows), {{'+', 5, 10}}) end
    end)
    mp.insert(jobs, {mp.u64(rows), 'r'})
end

-- Null in every key of a unique index, in both engines, and a field to convert.
function make.nulls()
    for _, engine in ipairs({'memtx', 'vinyl'}) do
        local s = space(engine, engine, {'pk'}, {'by_code', parts = {{2, 'unsigned', is_nullable = true}}})
        batches(rows, function(i) s:insert{i, box.NULL} end)
    end
    box.snapshot()
end

-- Vinyl events with a unique secondary: three dumps, overwrites, and an undumped tail of a tenth of the rows.
function make.vinyl()
    local s = space('events', 'vinyl', {'pk'}, {'by_ref', parts = {{2, 'string'}}}, {'by_time', parts = {{3, 'number'}}, unique = false})
    local function put(i) s:replace{i, 'ref' .. i, 1.7e9 + math.random(1e9) / 7, digest.md5_hex(tostring(i))} end
    batches(rows, put)
    local lost = space('lost', 'vinyl', {'pk', parts = {{1, 'integer'}}, bloom_fpr = 0.0001})
    mp.insert(lost, {mp.u32(1)})
    for _ = 1, 3 do
        box.snapshot()
        batches(rows / 10, function() put(math.random(rows)) end)
    end
end

-- Rows of 4 KB that do not compress: a third each in the snapshot, in the log and in a vinyl run, with a wide key in each.
function make.blobs()
    local blob = digest.urandom(2^20)
    local function fill(s, first)
        batches(rows / 3, function(i) local at = math.random(#blob - 4000) s:insert{first + i, blob:sub(at, at + 3999)} end)
        mp.insert(s, {mp.u64(first), 'wide'})
    end
    local memtx = space('blobs', 'memtx', {'pk', type = 'hash', parts = {{1, 'integer'}}})
    fill(memtx, 0)
    fill(space('archive', 'vinyl', {'pk'}), 0)
    box.snapshot()
    fill(memtx, rows)
end

make[shape]()
os.exit(0)
