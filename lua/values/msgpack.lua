-- Reads and writes MessagePack in Lua strings, so that one value of a row can change and every other byte stay.
local ffi = require('ffi')

local mp = {}

-- Of 1, 2 or 4 bytes.
local function number_at(text, at, width)
    if width == 1 then return text:byte(at) end
    local high = text:byte(at) * 256 + text:byte(at + 1)
    return width == 2 and high or high * 65536 + text:byte(at + 2) * 256 + text:byte(at + 3)
end

-- By first byte: the kind, the width of the length that follows, and the bytes that it has besides.
local TAGS = {
    [0xc0] = {'nil', 0, 0}, [0xc2] = {'boolean', 0, 0}, [0xc3] = {'boolean', 0, 0},
    [0xca] = {'float', 0, 4}, [0xcb] = {'float', 0, 8},
    [0xdc] = {'array', 2, 0}, [0xdd] = {'array', 4, 0}, [0xde] = {'map', 2, 0}, [0xdf] = {'map', 4, 0},
}
for i = 0, 2 do
    TAGS[0xc4 + i], TAGS[0xc7 + i], TAGS[0xd9 + i] = {'binary', 2^i, 0}, {'extension', 2^i, 1}, {'string', 2^i, 0}
end
for i = 0, 3 do TAGS[0xcc + i], TAGS[0xd0 + i] = {'integer', 0, 2^i}, {'integer', 0, 2^i} end
for i = 0, 4 do TAGS[0xd4 + i] = {'extension', 0, 1 + 2^i} end

-- The kind of the value at `at`, where its content starts, and how many bytes or items that has.
function mp.header(text, at)
    local tag = text:byte(at)
    if tag < 0x80 or tag >= 0xe0 then return 'integer', at + 1, 0 end
    if tag < 0x90 then return 'map', at + 1, tag - 0x80 end
    if tag < 0xa0 then return 'array', at + 1, tag - 0x90 end
    if tag < 0xc0 then return 'string', at + 1, tag - 0xa0 end
    local kind, width, extra = TAGS[tag][1], TAGS[tag][2], TAGS[tag][3]
    if width == 0 then return kind, at + 1, extra end
    return kind, at + 1 + width, number_at(text, at + 1, width) + extra
end

local function skip(text, at)
    local first, after, size = mp.header(text, at)
    if first ~= 'array' and first ~= 'map' then return after + size end
    local pending = 1
    while pending > 0 do
        local kind, content, length = mp.header(text, at)
        pending = pending - 1 + (kind == 'array' and length or kind == 'map' and 2 * length or 0)
        at = (kind == 'array' or kind == 'map') and content or content + length
    end
    return at
end

-- The bytes of a row's field, and where they start. Nothing if the row is shorter.
function mp.field(row, number)
    local _, at, length = mp.header(row, 1)
    if number > length then return nil end
    for _ = 2, number do at = skip(row, at) end
    return row:sub(at, skip(row, at) - 1), at
end

-- Gives each value at `path` to `change`, which returns other bytes or nothing. A step is a number from 1, a key,
-- or `true` for all.
function mp.edit(text, path, change, depth)
    depth = depth or 1
    local step = path[depth]
    if step == nil then return change(text) or text end
    local kind, at, length = mp.header(text, 1)
    if kind ~= 'array' and kind ~= 'map' then return text end
    local pieces, copied = {}, 1
    for i = 1, length do
        local name = i
        if kind == 'map' then
            local key_kind, content, size = mp.header(text, at)
            name, at = key_kind == 'string' and text:sub(content, content + size - 1), skip(text, at)
        end
        local after = skip(text, at)
        if step == true or step == name then
            table.insert(pieces, text:sub(copied, at - 1) .. mp.edit(text:sub(at, after - 1), path, change, depth + 1))
            copied = after
            if step ~= true then break end
        end
        at = after
    end
    return table.concat(pieces) .. text:sub(copied)
end

function mp.content(value) return value:sub((select(2, mp.header(value, 1)))) end

-- The bytes of each value at `path`.
function mp.values_at(text, path)
    local values = {}
    mp.edit(text, path, function(value) table.insert(values, value) end)
    return values
end

local function big_endian(ctype, value)
    return ffi.string(ffi.new(ctype .. '[1]', value), ffi.sizeof(ctype)):reverse()
end

function mp.array_header(length) return string.char(0xdc, math.floor(length / 256), length % 256) end

function mp.array(values) return mp.array_header(#values) .. table.concat(values) end

-- An integer under an unsigned header of up to 32 bits, as a Lua number.
function mp.small_unsigned(value)
    local tag = value:byte()
    if tag < 0x80 then return tag end
    return tag >= 0xcc and tag <= 0xce and number_at(value, 2, #value - 1) or nil
end

-- The number that a short string spells, if it has 1 to 15 digits and no zero before them.
function mp.digits_of(value)
    local length = value:byte() - 0xa0
    if length < 1 or length > 15 or (length > 1 and value:byte(2) == 0x30) then return nil end
    return value:find('^.%d+$') and tonumber(value:sub(2))
end

local function read(ctype, value)
    local number = ffi.new(ctype .. '[1]')
    ffi.copy(number, value:sub(2):reverse(), #value - 1)
    return number[0]
end

-- An integer is a sign and a uint64, which holds the size of every one exactly.
function mp.read_integer(value)
    local tag = value:byte()
    if tag < 0x80 then return false, 0ULL + tag end
    if tag >= 0xe0 then return true, 0ULL + (256 - tag) end
    local number = read(('%sint%d_t'):format(tag < 0xd0 and 'u' or '', 8 * (#value - 1)), value)
    if tag >= 0xd0 and number < 0 then return true, 0ULL - ffi.cast('uint64_t', ffi.cast('int64_t', number)) end
    return false, 0ULL + number
end

local LARGEST_UNSIGNED = {2^8 - 1, 2^16 - 1, 2^32 - 1, -1ULL}
local SIGN_BITS = {2^7, 2^15, 2^31, 9223372036854775808ULL}

-- Each encoding of an integer that has a header byte: unsigned before signed, and the shortest first.
function mp.headed_integers(negative, size)
    local list, bits = {}, big_endian('uint64_t', negative and 0ULL - size or size)
    for i, largest in ipairs(negative and {} or LARGEST_UNSIGNED) do
        if size <= largest then table.insert(list, string.char(0xcb + i) .. bits:sub(-2^(i - 1))) end
    end
    for i, sign_bit in ipairs(SIGN_BITS) do
        local fits = size < sign_bit or negative and size == sign_bit
        if fits then table.insert(list, string.char(0xcf + i) .. bits:sub(-2^(i - 1))) end
    end
    return list
end

local function byte_of(number, place) return math.floor(number / 256^place) % 256 end

function mp.integer(negative, size)
    -- The usual case, with no 64-bit arithmetic.
    if type(size) == 'number' and not negative and size < 2^32 then
        if size < 128 then return string.char(size) end
        if size < 2^8 then return string.char(0xcc, size) end
        if size < 2^16 then return string.char(0xcd, byte_of(size, 1), size % 256) end
        return string.char(0xce, byte_of(size, 3), byte_of(size, 2), byte_of(size, 1), size % 256)
    end
    size = 0ULL + size
    if size == 0 or (not negative and size < 128) then return string.char(tonumber(size)) end
    if negative and size <= 32 then return string.char(256 - tonumber(size)) end
    return mp.headed_integers(negative, size)[1]
end

function mp.read_float(value) return read(#value == 5 and 'float' or 'double', value) end
function mp.float32(number) return '\xca' .. big_endian('float', number) end
function mp.float64(number) return '\xcb' .. big_endian('double', number) end

-- A float32 as a float64. Lua has only one NaN, so the bits of any other are moved by hand.
function mp.widened(value)
    if #value == 9 then return value end
    local bits = number_at(value, 2, 4)
    if bits % 2^31 <= 0x7f800000 then return mp.float64(mp.read_float(value)) end
    local high = (bits >= 2^31 and 0xfff80000 or 0x7ff80000) + math.floor(bits % 2^22 / 8)
    return '\xcb' .. big_endian('uint32_t', high) .. big_endian('uint32_t', bits % 8 * 2^29)
end

local function sized(tag, length)
    local width = length < 2^8 and 0 or length < 2^16 and 1 or 2
    return string.char(tag + width) .. big_endian('uint32_t', length):sub(-2^width)
end

function mp.string(text) return (#text < 32 and string.char(0xa0 + #text) or sized(0xd9, #text)) .. text end
function mp.binary(text) return sized(0xc4, #text) .. text end

function mp.extension(type, payload)
    local fixed = ({[1] = 0xd4, [2] = 0xd5, [4] = 0xd6, [8] = 0xd7, [16] = 0xd8})[#payload]
    return (fixed and string.char(fixed) or sized(0xc7, #payload)) .. string.char(type) .. payload
end

return mp
