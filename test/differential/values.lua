-- Random values of each field type, from small pools so that keys collide, in every encoding that they have.
local raw = require('raw')
local M = {}

function M.pick(list) return list[math.random(#list)] end
function M.chance(p) return math.random() < p end
local pick, chance = M.pick, M.chance

function M.at_least(major, minor)
    local own_major, own_minor = _TARANTOOL:match('^(%d+)%.(%d+)')
    return tonumber(own_major) * 100 + tonumber(own_minor) >= major * 100 + minor
end

-- How often a value takes an unusual encoding.
M.oddness = 0

local function natural()
    return pick{math.random(0, 30), math.random(0, 30), math.random(124, 131), math.random(65533, 65538),
                4294967293ULL + math.random(5), 9007199254740990ULL + math.random(5),
                1700000000000000000ULL + math.random(3), 18446744073709551612ULL + math.random(3)}
end

local function encodings(n, signed)
    local forms = {}
    for bits, name in pairs({[8] = 'u8', [16] = 'u16', [32] = 'u32'}) do
        if n >= 0 and n < 2^bits then table.insert(forms, raw[name](n)) end
        if signed and n < 2^(bits - 1) and (n >= 0 or n >= -2^(bits - 1)) then table.insert(forms, raw['i' .. bits](n)) end
    end
    if n >= 0 then table.insert(forms, raw.u64(n)) end
    if signed and n < 2^63 then table.insert(forms, raw.i64(n)) end
    table.sort(forms)
    return forms
end

local function integer_of(n, signed) return chance(M.oddness) and pick(encodings(n, signed)) or raw.encode(n) end

local function float(only_wide)
    if chance(M.oddness / 4) then
        local edge = pick{'cb8000000000000000', 'cb7ff8000000000000', 'cbfff8000000000000', 'cb7ff0000000000001',
                          'cb7ff0000000000000', 'cbfff0000000000000', 'cb4340000000000000', 'cb43f0000000000000'}
        -- 1.10 has no order for NaN in any part, so no repair can serve it.
        local is_nan = edge:match('^cb.ff8') or edge:match('1$')
        if M.at_least(2, 0) or not is_nan then return string.fromhex(edge) end
    end
    local value = pick{math.random(-20, 60) / 4, math.random(0, 30), math.random(1, 9) / 10}
    return (not only_wide and chance(M.oddness) and raw.f32 or raw.f64)(value)
end

-- Whether strings are also those on which one release of ICU differs from another.
M.has_real_text = false
local PLAIN_TEXT = {'a', 'A', 'á', 'ss', 'ß', 'Ёж', 'еж', '', 'a b', "O'Brien"}
local REAL_TEXT = {'O’Brien', 'O’Neill', "O'Neill", '“a”', '"a"', 'Vi\u{1ec7}t', 'Vi\u{ea}\u{323}t', 'Vie\u{323}\u{302}t', 'a\u{301}',
                   'Åsa', 'åsa', 'Aasa', 'Wik', 'Vik', 'ıi', 'Ii', 'ch', '東', '佣', '佤', '😀', '\0', '\xff'}

local function text()
    local word = pick(M.has_real_text and chance(0.6) and REAL_TEXT or PLAIN_TEXT) .. pick{'', 1, 2, 3}
    return chance(M.oddness / 2) and '\xd9' .. string.char(#word) .. word or raw.encode(word)
end

local makers = {
    unsigned = function() return integer_of(natural(), false) end,
    integer = function() return integer_of(chance(0.7) and natural() or -math.random(1, 140), true) end,
    string = text,
    boolean = function() return raw.encode(chance(0.5)) end,
}
local scalars, numbers = {'number', 'number', 'string', 'boolean'}, {makers.integer, makers.integer, float}
-- Whether numbers are nearly equal ones, in every encoding: sums with a rounding error, and large ids beside floats.
M.has_close_numbers = false
local function close_number()
    local centre, step = pick{0.3, 0.7, 3, -3, 1e15, 2^53, 2^60}, pick{0, 0, 1, -1, 3}
    local near = centre * (1 + step * 2^-52)
    local forms = {raw.f64(near), raw.f64(centre), raw.f32(near)}
    if centre % 1 == 0 then table.insert(forms, raw.encode(0LL + centre + math.abs(step))) end
    if M.at_least(2, 4) then table.insert(forms, raw.encode(require('decimal').new(pick({'%.15g', '%.17g'}):format(near)))) end
    return pick(forms)
end
function makers.number() return (M.has_close_numbers and close_number or pick(numbers))() end
function makers.scalar() return makers[pick(scalars)]() end

if M.at_least(2, 4) then
    local decimal, uuid = require('decimal'), require('uuid')
    function makers.decimal()
        return raw.encode(decimal.new(pick{tostring(math.random(0, 30)), math.random(-9, 9) .. '.5', '0.' .. math.random(9)}
            .. '') * (chance(M.oddness) and decimal.new('1.0') or 1))
    end
    function makers.uuid() return raw.encode(uuid.fromstr(('00000000-0000-4000-8000-%012d'):format(math.random(40)))) end
    function makers.varbinary() return (chance(M.oddness / 2) and '\xc5\x00\x01' or '\xc4\x01') .. string.char(math.random(0, 40)) end
    function makers.double()
        return (_TARANTOOL:match('^2%.11%.[1-9]') or M.at_least(3, 0)) and chance(0.4) and makers.integer() or float(not M.at_least(2, 11))
    end
    -- Before 2.10.1 a decimal against NaN or an infinity reads uninitialised memory, which no model can follow.
    if M.at_least(2, 11) then table.insert(numbers, makers.decimal) end
    table.insert(scalars, 'varbinary')
end
if M.at_least(2, 10) then
    function makers.datetime()
        local offset = chance(M.oddness) and 60 or 0
        return raw.encode(require('datetime').new{year = 2024, day = math.random(28), hour = 1 + offset / 60, tzoffset = offset})
    end
    table.insert(scalars, 'uuid')
    table.insert(scalars, 'datetime')
end
if M.at_least(3, 1) then
    function makers.int16() return integer_of(math.random(-140, 140), true) end
    function makers.uint8() return integer_of(math.random(100, 140), false) end
    function makers.float32() return raw.f32(math.random(-20, 60) / 4) end
    function makers.float64() return float(true) end
end

M.types = {'unsigned', 'unsigned', 'integer', 'number', 'scalar', 'string'}
for name in pairs(makers) do table.insert(M.types, name) end
table.sort(M.types)

function M.of(field_type) return makers[field_type]() end

function M.anything(depth)
    depth = depth or 0
    local kind = depth < 2 and math.random(4) or 1
    if kind <= 2 then return makers.scalar() end
    local items = {}
    for i = 1, math.random(0, 4) do
        if kind == 4 then table.insert(items, raw.encode(('abcd'):sub(i, i))) end
        table.insert(items, M.anything(depth + 1))
    end
    if kind == 4 then return raw.map(items) end
    return chance(M.oddness) and '\xdc\x00' .. string.char(#items) .. table.concat(items) or raw.array(items)
end

return M
