-- MessagePack as Lua strings, so that a test chooses every byte that a server sees.
local mp, msgpack = require('mp'), require('msgpack')
local M = {tuple = mp.tuple, bytes_of = mp.bytes_of, encode = msgpack.encode}

for _, name in ipairs({'u8', 'u16', 'u32', 'u64', 'i8', 'i16', 'i32', 'i64', 'f32', 'f64'}) do
    M[name] = function(value) return mp[name](value).bytes end
end

function M.array(items)
    local header = #items < 16 and string.char(0x90 + #items) or '\xdc' .. M.u16(#items):sub(2)
    return header .. table.concat(items)
end

-- `items` holds keys and values in turn.
function M.map(items) return string.char(0x80 + #items / 2) .. table.concat(items) end

local HEADER_BYTES = {[0xdc] = 3, [0xde] = 3, [0xdd] = 5, [0xdf] = 5}

-- The items of an array, or the keys and values of a map in turn; nil for anything else.
function M.items(bytes)
    local tag = bytes:byte()
    if not (tag >= 0x80 and tag <= 0x9f or HEADER_BYTES[tag]) then return nil end
    local items, at = {}, 1 + (HEADER_BYTES[tag] or 1)
    while at <= #bytes do
        local _, after = msgpack.decode(bytes, at)
        table.insert(items, bytes:sub(at, after - 1))
        at = after
    end
    return items, tag < 0x90 or tag >= 0xde
end

-- The values that a path of names, numbers and one `[*]` leads to; nil stands for an absent one.
function M.follow(bytes, path)
    if path == '' then return {bytes or '\xc0'} end
    local step, rest = path:match('^%.?([%w_]+)(.*)$')
    if not step then step, rest = path:match('^%[([^%]]+)%](.*)$') end
    local items, is_map = M.items(bytes or '\xc0')
    if step == '*' then
        local all = {}
        for i, item in ipairs(items or {}) do all[i] = M.follow(item, rest)[1] end
        return all
    end
    for i = 1, is_map and #items or 0, 2 do
        if items[i] == M.encode(step) then return M.follow(items[i + 1], rest) end
    end
    return M.follow(items and not is_map and items[tonumber(step)] or nil, rest)
end

-- Every key that a row has in an index, each as a list of values.
function M.keys(parts, row)
    local fields, columns, count = M.items(row), {}, 1
    for i, part in ipairs(parts) do
        columns[i] = M.follow(fields[part.fieldno], part.path or '')
        if (part.path or ''):find('*', 1, true) then count = #columns[i] end
    end
    local keys = {}
    for n = 1, count do
        keys[n] = {}
        for i, part in ipairs(parts) do keys[n][i] = columns[i][(part.path or ''):find('*', 1, true) and n or 1] end
    end
    return keys
end

function M.has_null(key)
    for _, value in ipairs(key) do if value == '\xc0' then return true end end
end

-- A value as an ordinary client sends it.
function M.ordinary(value, part_type)
    local tag = value:byte()
    if tag < 0xca or tag > 0xd3 then return value end
    local decoded = msgpack.decode(value)
    if tag >= 0xcc then return M.encode(decoded) end
    if decoded == 0 then return (part_type == 'float32' and M.f32 or M.f64)(0) end
    return (tag == 0xcb or part_type == 'float32') and value or M.f64(decoded)
end

return M
