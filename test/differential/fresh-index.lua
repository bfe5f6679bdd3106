-- Usage: tarantool fresh-index.lua DIR SPACE FIELD TYPE
-- Prints what the server finds when it builds the field's indexes afresh with the new type: the rows that it
-- refuses, and the indexes in which the other rows collide.
local json, raw = require('json'), require('raw')
local dir, name, field, new_type = arg[1], arg[2], tonumber(arg[3]), arg[4]
box.cfg{memtx_dir = dir, wal_dir = dir, vinyl_dir = dir, log_level = 1, vinyl_cache = 0}
local space = box.space[name]
local rows = {}
for i, tuple in ipairs(space:select(nil, {limit = 1e9})) do rows[i] = raw.bytes_of(tuple) end

local count = 0
-- A tree behind a constant first part asks the comparator alone: no hash, no hint, no bloom filter.
local function fresh_tree(parts, unique)
    count = count + 1
    local fresh = box.schema.space.create('fresh' .. count)
    fresh:create_index('pk')
    local defined = {{2, 'unsigned'}}
    for i, part in ipairs(parts) do
        local changes = part.fieldno == field and not part.path
        local keeps_collation = not changes or new_type == 'string' or new_type == 'scalar'
        defined[i + 1] = {i + 2, changes and new_type or part.type, is_nullable = part.is_nullable, collation = keeps_collation and part.collation or nil}
    end
    fresh:create_index('key', {parts = defined, unique = unique})
    return function(key)
        local ok, problem = pcall(fresh.insert, fresh, raw.tuple(raw.array{raw.encode(fresh:len()), '\x00', unpack(key)}))
        return ok, not ok and problem.code == box.error.TUPLE_FOUND and fresh.index.key:get(raw.tuple(raw.array{'\x00', unpack(key)}))[1]
    end, fresh
end

-- A floating-point part calls NaN equal to everything, but a hash index compares only the keys that hash alike.
local function hashes_apart(index, fresh, key)
    for i, value in ipairs(index.type == 'HASH' and key or {}) do
        local number, part_type = require('msgpack').decode(value), fresh.index.key.parts[i + 1].type
        if number ~= number and (part_type == 'double' or part_type:startswith('float')) then return true end
    end
end

local result = {misfits = {}, colliding = {}}
local takes = fresh_tree({{fieldno = field, is_nullable = true}}, false)
for _, row in ipairs(rows) do
    if not takes({raw.items(row)[field]}) then table.insert(result.misfits, row:hex()) end
end
for id, index in pairs(space.index) do
    local is_affected = false
    for _, part in ipairs(index.parts) do is_affected = is_affected or (part.fieldno == field and not part.path) end
    if type(id) == 'number' and index.unique and is_affected then
        local insert, fresh = fresh_tree(index.parts, true)
        local owners, collides = {}, false
        for number, row in ipairs(rows) do
            for _, key in ipairs(raw.keys(index.parts, row)) do
                local ok, twin
                if not hashes_apart(index, fresh, key) then ok, twin = insert(key) end
                if ok then owners[fresh:len() - 1] = number elseif twin and owners[twin] ~= number then collides = true end
            end
        end
        if collides then table.insert(result.colliding, index.name) end
    end
end
print(json.encode(result))
os.exit(0)
