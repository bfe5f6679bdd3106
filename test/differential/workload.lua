-- Usage: tarantool workload.lua DIR SEED
-- Random schemas on both engines, then random writes, schema changes, snapshots and compactions, and perhaps a kill.
-- Writes that the server refuses are part of the game.
local ffi, fiber, raw, values = require('ffi'), require('fiber'), require('raw'), require('values')
local pick, chance, at_least = values.pick, values.chance, values.at_least
local dir, seed = arg[1], tonumber(arg[2])
math.randomseed(seed)
box.cfg{memtx_dir = dir, wal_dir = dir, vinyl_dir = dir, log_level = 1, wal_max_size = pick{4000, 2^28},
        vinyl_page_size = 256, vinyl_range_size = pick{1024, 2^30}, vinyl_run_count_per_level = pick{1, 2, 10},
        vinyl_bloom_fpr = pick{0.001, 0.05}}

-- A quarter of the seeds have names as people write them, under the collations of their languages.
values.has_real_text = chance(0.25)
-- Another quarter have numbers that are nearly equal.
values.has_close_numbers = not values.has_real_text and chance(1 / 3)
local collations = {'unicode_ci', 'unicode'}
for _, name in ipairs(values.has_real_text and {'unicode_sv_s1', 'unicode_tr_s2', 'unicode_da_s1'} or {}) do
    if box.space._collation.index.name:get(name) then table.insert(collations, name) end
end

-- Fields 1-4 have a type, 5 is a map {a, b}, 6 an array, and the rest are free.
local tables, made = {}, 0

local function part_of(t, field, nullable)
    local part = {field = field, type = t.types[field], is_nullable = nullable or nil}
    -- A 1.10 vinyl space with a collation on a primary key field is skipped, and the primary is on fields 1 to 3.
    local collates = (part.type == 'string' or part.type == 'scalar') and (at_least(2, 0) or t.engine == 'memtx' or field > 3)
    if collates and chance(values.has_real_text and 0.8 or 0.4) then part.collation = pick(collations) end
    return part
end

local function add_index(t)
    local kind = t.engine == 'memtx' and pick{'tree', 'tree', 'hash'} or 'tree'
    local parts = {}
    for i, field in ipairs(pick{{2}, {3}, {4}, {2, 3}, {3, 1}, {4, 2}, {2, 3, 4}}) do
        parts[i] = part_of(t, field, field == 4 and t.nullable)
        if kind == 'tree' and at_least(3, 0) and chance(0.2) then parts[i].sort_order = 'desc' end
        if parts[i].is_nullable and at_least(2, 8) and chance(0.3) then parts[i].exclude_null = true end
    end
    if at_least(2, 2) and chance(0.3) then
        local nested = pick{{field = 5, path = 'a', type = t.types[5]}, {field = 6, path = '[*]', type = t.types[6]}}
        parts = pick{{nested}, {parts[1], nested}}
    end
    t.indexes = t.indexes + 1
    pcall(t.space.create_index, t.space, 'i' .. t.indexes, {type = kind, unique = kind == 'hash' or chance(0.5), parts = parts})
end

local function add_table()
    made = made + 1
    local t = {engine = pick{'memtx', 'vinyl'}, types = {}, nullable = chance(0.4), oddness = pick{0, 0.1, 0.4}, indexes = 0, written = {}}
    local format = {}
    for field = 1, 6 do t.types[field] = values.has_real_text and chance(0.3) and 'string' or pick(values.types) end
    for field = 1, 4 do format[field] = {'f' .. field, t.types[field], is_nullable = field == 4 and t.nullable} end
    t.space = box.schema.space.create('s' .. made, {engine = t.engine, format = chance(0.6) and format or nil,
        defer_deletes = at_least(2, 10) and t.engine == 'vinyl' and chance(0.5) or nil})
    t.key = pick{{1}, {1}, {1, 2}, {2, 1}}
    local parts = {}
    for i, field in ipairs(t.key) do parts[i] = part_of(t, field) end
    t.space:create_index('pk', {type = t.engine == 'memtx' and pick{'tree', 'tree', 'hash'} or 'tree', parts = parts})
    for _ = 1, math.random(0, 3) do add_index(t) end
    table.insert(tables, t)
end

local function new_row(t)
    local fields, tags = {}, {}
    for field = 1, 4 do fields[field] = field == 4 and t.nullable and chance(0.3) and '\xc0' or values.of(t.types[field]) end
    fields[5] = raw.map{raw.encode('b'), values.anything(), raw.encode('a'), values.of(t.types[5]), raw.encode('c'), values.of('number')}
    for i = 1, math.random(0, 3) do tags[i] = values.of(t.types[6]) end
    fields[6] = raw.array(tags)
    fields[7], fields[8], fields[9] = values.of(pick{'number', values.at_least(2, 4) and 'decimal' or 'unsigned'}), values.of('string'), values.anything()
    -- Often the key of an earlier row, as it was stored or as another client would send it.
    if #t.written > 0 and chance(0.4) then
        local earlier, ordinary = pick(t.written), chance(0.3)
        for _, field in ipairs(t.key) do fields[field] = ordinary and raw.ordinary(earlier[field], t.types[field]) or earlier[field] end
    end
    table.insert(t.written, fields)
    return raw.tuple(raw.array(fields))
end

local function key_in(t, index)
    local key = raw.keys(index.parts, raw.array(pick(t.written) or {}))[1] or {}
    if chance(0.3) then
        for i, value in ipairs(key) do key[i] = raw.ordinary(value, index.parts[i].type) end
    end
    return raw.tuple(raw.array(key))
end

local function operation(t, is_alone)
    local function op(code, field, ...) return raw.array{raw.encode(code), raw.encode(field), ...} end
    local number = values.of(pick{'number', 'unsigned', at_least(2, 4) and 'decimal' or 'integer'})
    local typed = math.random(3, 4)
    local all = {
        op('=', pick{typed, 'f' .. typed}, values.of(t.types[typed])), op(pick{'+', '-'}, pick{7, 7, 3, -3}, number),
        op(pick{'&', '|', '^'}, pick{7, 3}, values.of('unsigned')), op('=', pick{7, 9, 10, 12, -1}, values.anything()),
        -- 1.10 corrupts its own log when an upsert has a negative offset.
        op(':', 8, raw.encode(math.random(at_least(2, 0) and -4 or 1, 4)), raw.encode(math.random(-2, 3)),
           values.of('string')),
        op('!', pick{9, 10, -1}, values.anything()), op('#', pick{9, 10, 11}, raw.encode(math.random(2))),
    }
    -- Before 2.11 a server crashes when an update goes on into a container that it has just added to.
    if at_least(2, 3) and not is_alone and not at_least(2, 11) then
        for _, nested in ipairs{op('=', '[5].a', values.of(t.types[5])), op('=', '[5].b', values.anything()), op('+', '[5].c', number)} do
            table.insert(all, nested)
        end
    elseif at_least(2, 3) then
        local path = pick{'[5].b', '[5].c', '[5].d', '[5].e', '[5].b.a', '[5].b[1]', '[9].a', '[9].b', '[9].e', '[9][1]', '[9][2]', '[9][3]', '[9].a.b', '[9][1][1]'}
        for _, nested in ipairs{op('=', path, values.anything()), op('=', path, values.anything()), op('!', path, values.anything()), op('#', at_least(2, 11) and path or path:gsub('^%[5%]%.[bc]$', '[5].d'), '\x01'),
                                op('+', path, number), op('=', '[5].a', values.of(t.types[5])), op('!', '[6][1]', values.of(t.types[6]))} do
            table.insert(all, nested)
        end
    end
    return pick(all)
end

local function operations(t)
    local list, count = {}, pick{1, 1, 2, 3, 4}
    for i = 1, count do list[i] = operation(t, count == 1) end
    return raw.tuple(raw.array(list))
end

local function write(t)
    values.oddness = t.oddness
    local space, action = t.space, #t.written < 5 and 1 or math.random(12)
    local index = chance(0.2) and space.index[math.random(3)] or space.index[0]
    if action <= 3 then space:insert(new_row(t))
    elseif action <= 5 then space:replace(new_row(t))
    elseif action <= 8 then index:update(key_in(t, index), operations(t))
    elseif action <= 10 then space:upsert(new_row(t), operations(t))
    else index:delete(key_in(t, index)) end
end

local function change_schema(t)
    local space, action = t.space, math.random(8)
    local index = space.index[math.random(3)]
    if action == 1 then space:truncate()
    elseif action == 2 then space:rename(space.name .. 'r')
    elseif action == 3 and index then index:drop()
    elseif action == 4 and #tables < 6 then add_table()
    elseif action == 5 and #tables > 2 then table.remove(tables).space:drop()
    elseif action == 6 and t.engine == 'memtx' and space.index[0].type == 'TREE' and #t.key == 1 then
        space.index[0]:alter{parts = {part_of(t, 1), part_of(t, 3)}}
        t.key = {1, 3}
    else add_index(t) end
end

for _ = 1, 3 do add_table() end
for _ = 1, math.random(200, 700) do
    local t, roll = pick(tables), math.random(1000)
    if roll <= 10 then pcall(box.snapshot)
    elseif roll <= 14 and t.engine == 'vinyl' then
        t.space.index[0]:compact()
        fiber.sleep(0.01)
    elseif roll <= 30 then pcall(change_schema, t)
    elseif roll <= 90 then
        box.begin()
        -- Old vinyl corrupts its list of writers if a transaction's first statement writes nothing.
        local ok = pcall(function() t.space:replace(new_row(t)) end)
        for _ = 1, ok and math.random(4) or 0 do pcall(write, t) end
        pcall(ok and chance(0.8) and box.commit or box.rollback)
    else pcall(write, t) end
end

if chance(0.5) then
    fiber.create(function() pcall(box.snapshot) end)
    for _ = 1, math.random(0, 30) do pcall(write, pick(tables)) end
    print('planned kill')
    io.stdout:flush()
    pcall(ffi.cdef, 'int raise(int);')
    ffi.C.raise(9)
end
-- 2.6.0 exits with 1 if a background fiber has logged an error, so the end is marked instead.
print('finished')
os.exit(0)
