-- A number of any encoding as its exact digits: -12.30 is {negative = true, digits = '1230', exponent = -2}.
local mp = require('spacecheck.values.msgpack')

local numbers = {}
local DECIMAL = 1

local function of_integer(negative, size)
    return {negative = negative, digits = tostring(size):match('%d+'), exponent = 0}
end

function numbers.parse(text)
    local sign, whole, fraction, exponent = text:match('^(-?)(%d+)%.?(%d*)e?([-+]?%d*)$')
    if not sign then return nil end
    local digits = (whole .. fraction):match('^0*(%d+)$')
    return {negative = sign == '-', digits = digits, exponent = (tonumber(exponent) or 0) - #fraction}
end

function numbers.trimmed(number)
    if number.digits == '0' then return {negative = false, digits = '0', exponent = 0} end
    local digits, zeros = number.digits:match('^(.-)(0*)$')
    return {negative = number.negative, digits = digits, exponent = number.exponent + #zeros}
end

-- The integer that a float equals, or else the fewest digits that read back as it.
local function of_float(float)
    if float ~= float or math.abs(float) == math.huge then return nil end
    local is_whole = float % 1 == 0 and float >= -2^63 and float < 2^64
    if is_whole then return numbers.parse(('%.0f'):format(float == 0 and 0 or float)) end
    for precision = 0, 16 do
        local text = ('%.' .. precision .. 'e'):format(float)
        local number = tonumber(text) == float and numbers.parse(text)
        -- Up to 21 digits a whole number is written out, as JavaScript writes it.
        local is_written_out = number and number.exponent > 0 and math.abs(float) < 1e21
        if is_written_out then return numbers.parse(numbers.text(number)) end
        if number then return number end
    end
end

-- Nothing for NaN, an infinity, or what is not a number.
function numbers.read(value)
    local kind, content = mp.header(value, 1)
    if kind == 'integer' then return of_integer(mp.read_integer(value)) end
    if kind == 'float' then return of_float(mp.read_float(value)) end
    if kind ~= 'extension' or value:byte(content) ~= DECIMAL then return nil end
    local _, scale_at, width = mp.header(value, content + 1)
    local is_negative_scale, scale = mp.read_integer(value:sub(content + 1, scale_at + width - 1))
    local digits, sign = value:sub(scale_at + width):hex():match('^0*(%d+)(%a)$')
    local exponent = (is_negative_scale and 1 or -1) * tonumber(scale)
    return digits and {negative = sign == 'b' or sign == 'd', digits = digits, exponent = exponent}
end

-- With no exponent, and with the zeros that it has after the point.
function numbers.text(number)
    local digits, exponent = number.digits, number.exponent
    if math.abs(exponent) > 80 then return nil end
    if exponent >= 0 then
        digits = digits == '0' and digits or digits .. ('0'):rep(exponent)
    else
        digits = ('0'):rep(1 - exponent - #digits) .. digits
        digits = digits:sub(1, exponent - 1) .. '.' .. digits:sub(exponent)
    end
    return (number.negative and '-' or '') .. digits
end

-- Each of these gives nothing if the number has no equal of that kind.
local function whole(number)
    number = numbers.trimmed(number)
    if number.exponent < 0 or #number.digits + number.exponent > 20 then return nil end
    local digits = number.digits .. ('0'):rep(number.exponent)
    if #digits == 20 and digits > '18446744073709551615' then return nil end
    local size = 0ULL
    for digit in digits:gmatch('.') do size = size * 10 + tonumber(digit) end
    return size, number.negative
end

function numbers.integer(number)
    local size, negative = whole(number)
    return size and mp.integer(negative, size)
end

function numbers.float(number)
    local float = tonumber(('%s%se%d'):format(number.negative and '-' or '', number.digits, number.exponent))
    local back, own = of_float(float), numbers.trimmed(number)
    back = back and numbers.trimmed(back)
    return back and back.digits == own.digits and back.exponent == own.exponent and float or nil
end

function numbers.decimal(number, most)
    most = most or 38
    if #number.digits > most or number.exponent < -most then number = numbers.trimmed(number) end
    if #number.digits > most or number.exponent < -most or #number.digits + number.exponent > most then return nil end
    local packed = number.digits .. (number.negative and 'd' or 'c')
    local scale = mp.integer(number.exponent > 0, math.abs(number.exponent))
    return mp.extension(DECIMAL, scale .. string.fromhex(('0'):rep(#packed % 2) .. packed))
end

return numbers
