-- The plan's rules for values, applied to a row as it is on the server. They are those of src/rules/convert.ts.
local ffi, utf8 = require('ffi'), require('utf8')
local mp = require('spacecheck.values.msgpack')
local numbers = require('spacecheck.values.numbers')

local convert = {}
local DECIMAL, UUID, DATETIME = 1, 2, 4
local EXTENSIONS = {[DECIMAL] = 'decimal', [UUID] = 'uuid', [DATETIME] = 'datetime'}
local UUID_TEXT = '^' .. ('%x'):rep(8) .. ('%-%x%x%x%x'):rep(3) .. '%-' .. ('%x'):rep(12) .. '$'
-- By unit of time, the zeros that turn it into nanoseconds.
convert.ZEROS = {s = 9, ms = 6, us = 3, ns = 0}
-- The first second of the year 1, and the last of 9999.
local FIRST_SECOND, LAST_SECOND = -62135596800, 253402300799

-- Shortest integers, floats as float64 unless the type is float32, and zero without a sign.
local function ordinary(rule, value)
    local kind = mp.header(value, 1)
    if kind == 'integer' then return mp.integer(mp.read_integer(value)) end
    if kind ~= 'float' then return value end
    local is_zero = value:find('^.\x80%z+$')
    if rule.type == 'float32' then return is_zero and mp.float32(0) or value end
    return is_zero and mp.float64(0) or mp.widened(value)
end

-- `nil`, `integer`, `float`, `decimal`, `uuid`, `string` and so on.
local function class_of(value)
    local kind, content = mp.header(value, 1)
    return kind == 'extension' and EXTENSIONS[value:byte(content)] or kind
end

local function as_number(family, number, most_digits)
    if family == 'integer' then return numbers.integer(number) end
    if family == 'decimal' then return numbers.decimal(number, most_digits) end
    if family == 'number' then
        return number.exponent == 0 and numbers.integer(number) or as_number('float64', number)
    end
    local float = (family == 'float32' or family == 'float64') and numbers.float(number)
    local packed = float and mp[family](float)
    return packed and mp.read_float(packed) == float and packed
end

local function re_encode(family, class, value)
    if class == 'float' and family == 'float64' then return mp.widened(value) end
    if class == 'float' and family == 'float32' then
        local narrow = mp.float32(mp.read_float(value))
        return mp.read_float(narrow) == mp.read_float(value) and narrow
    end
    if class == 'integer' or class == 'float' or class == 'decimal' then
        local number = numbers.read(value)
        return number and as_number(family, number)
    end
    local text = mp.content(value)
    if class == 'uuid' and family == 'string' then
        return mp.string((text:sub(2):hex():gsub('^(........)(....)(....)(....)', '%1-%2-%3-%4-')))
    end
    if class ~= 'string' and class ~= 'binary' then return nil end
    if family == 'binary' then return mp.binary(text) end
    if family == 'string' then return utf8.len(text) and mp.string(text) end
    local is_uuid = family == 'uuid' and text:find(UUID_TEXT)
    return is_uuid and mp.extension(UUID, string.fromhex((text:gsub('-', ''))))
end

local function as_datetime(number, unit)
    -- The digits of the nanoseconds, cut into seconds and the rest.
    local digits = numbers.text({digits = number.digits, exponent = number.exponent + convert.ZEROS[unit]})
    digits = digits and (digits:find('.', 1, true) and digits:match('^(%d+)%.0+$') or digits:match('^%d+$'))
    if not digits then return nil end
    local seconds, nanoseconds = tonumber(digits:sub(1, -10)) or 0, tonumber(digits:sub(-9))
    if number.negative and nanoseconds > 0 then seconds, nanoseconds = seconds + 1, 1e9 - nanoseconds end
    if number.negative then seconds = -seconds end
    if seconds < FIRST_SECOND or seconds > LAST_SECOND then return nil end
    local rest = nanoseconds > 0 and ffi.string(ffi.new('int32_t[2]', nanoseconds, 0), 8) or ''
    return mp.extension(DATETIME, ffi.string(ffi.new('int64_t[1]', seconds), 8) .. rest)
end

local function cast(rule, class, value)
    if class == 'boolean' then return as_number(rule.family, numbers.parse(value == '\xc3' and '1' or '0')) end
    if class == 'string' then
        local text = mp.content(value)
        local number = #text <= 80 and not text:find('e') and numbers.parse(text)
        local result = number and text ~= '-0' and as_number(rule.family, number, rule.most_digits)
        -- 007 would come back as 7.
        return result and numbers.text(numbers.read(result)) == text and result
    end
    local number = value ~= mp.float64(-1 / math.huge) and value ~= mp.float32(-1 / math.huge) and numbers.read(value)
    if not number then return nil end
    if rule.family == 'datetime' then return as_datetime(number, rule.unit) end
    if rule.family == 'boolean' then return ({['\0'] = '\xc2', ['\1'] = '\xc3'})[numbers.integer(number) or ''] end
    local text = rule.family == 'string' and numbers.text(number)
    return text and mp.string(text)
end

-- Most values are whole numbers of up to 15 digits, or the text of such. A Lua number holds those exactly.
local function quick_value(rule, class, value)
    if class == 'string' and rule.family == 'integer' and rule.to == 'cast' then
        local number = mp.digits_of(value)
        return number and mp.integer(false, number)
    end
    local number = class == 'integer' and mp.small_unsigned(value)
    if not number then return nil end
    if rule.family == 'float64' then return mp.float64(number) end
    return rule.family == 'string' and rule.to == 'cast' and mp.string(('%.0f'):format(number))
end

-- The value in another family, or nothing if it has no equal there.
function convert.value(rule, value)
    local class = class_of(value)
    local quick = quick_value(rule, class, value)
    if quick then return quick end
    return re_encode(rule.family, class, value) or (rule.to == 'cast' and cast(rule, class, value))
end

-- As class_of, but as fine as the types of fields are: `float32` and `float64`, and `signed` for such a header.
function convert.encoding_of(value)
    local class = class_of(value)
    if class == 'float' then return #value == 5 and 'float32' or 'float64' end
    return class == 'integer' and value:byte() >= 0xd0 and 'signed' or class
end

local function recoded(rule, value)
    if rule.to == 'ordinary' then return ordinary(rule, value) end
    if value == '\xc0' or rule.keeps[convert.encoding_of(value)] then return value end
    return convert.value(rule, value)
        or error(('spacecheck: a value of %s has no equal in the type %s'):format(rule.name, rule.type), 0)
end

-- The bytes of a row in its new form.
function convert.row(rules, row)
    for _, rule in ipairs(rules) do
        row = mp.edit(row, rule.path, function(value) return recoded(rule, value) end)
    end
    return row
end

local function meets(demand, value)
    if value == nil or value == '\xc0' then return demand.nullable end
    if not demand.holds[convert.encoding_of(value)] then return false end
    if not demand.most then return true end
    local negative, size = mp.read_integer(value)
    return size <= tonumber64(negative and demand.most_negative or demand.most)
end

-- While a field's type is wide, the server takes values that the new type will not.
local function require_fit(demand, value)
    if meets(demand, value) then return end
    error(('spacecheck: a value of %s does not fit the type %s'):format(demand.name, demand.type), 0)
end

-- A task's rules and demands by the field that they are about, so that each field of a row is cut out once.
local function fields_of(task)
    if task.fields then return task.fields end
    local by_number = {}
    task.fields = {}
    for _, kind in ipairs({'rules', 'demands'}) do
        for _, own in ipairs(task[kind]) do
            local number = own.path[1]
            if not by_number[number] then
                by_number[number] = {number = number, rules = {}, demands = {}}
                table.insert(task.fields, by_number[number])
            end
            table.insert(by_number[number][kind], own)
        end
    end
    return task.fields
end

-- These two go into a field, by the rest of a path.
local function recoded_inside(rule, value)
    return mp.edit(value, rule.path, function(inner) return recoded(rule, inner) end, 2)
end

local function require_fit_inside(demand, value)
    mp.edit(value, demand.path, function(inner) require_fit(demand, inner) end, 2)
end

-- The new bytes of a field, which must meet its demands. `value` is nil if the row is too short to have it.
local function checked_field(field, value)
    for i = 1, value and #field.rules or 0 do
        local rule = field.rules[i]
        value = rule.path[2] and recoded_inside(rule, value) or recoded(rule, value)
    end
    for i = 1, #field.demands do
        local demand = field.demands[i]
        if not demand.path[2] then require_fit(demand, value) elseif value then require_fit_inside(demand, value) end
    end
    return value
end

-- The row in its new form, which must meet the task's demands.
function convert.checked_row(task, row)
    local fields = fields_of(task)
    for i = 1, #fields do
        local old, at = mp.field(row, fields[i].number)
        local new = checked_field(fields[i], old)
        if new ~= old then row = row:sub(1, at - 1) .. new .. row:sub(at + #old) end
    end
    return row
end

-- The same as the bytes of an update's operations, or nothing if it has that form already; and by how much it grows.
function convert.operations(task, row)
    local fields, count, operations, growth = fields_of(task), 0, '', 0
    for i = 1, #fields do
        local old = mp.field(row, fields[i].number)
        local new = checked_field(fields[i], old)
        if new ~= old then
            operations = operations .. '\x93\xa1=' .. mp.integer(false, fields[i].number) .. new
            count, growth = count + 1, growth + #new - #old
        end
    end
    return count > 0 and mp.array_header(count) .. operations or nil, growth
end

return convert
