-- A unique index takes '5' and 5 for two keys. Before a row gets the key 5, every old form of it is looked up.
--
--   stored     {1, '5'}     not rewritten yet
--   incoming   {2, 5}       looks up 5 and '5', finds row 1, and is refused
local ffi = require('ffi')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')
local mp = require('spacecheck.values.msgpack')
local numbers = require('spacecheck.values.numbers')

local rivals = {}

local function epoch_time(value, unit)
    local seconds, nanoseconds, payload = ffi.new('int64_t[1]'), ffi.new('int32_t[1]'), mp.content(value):sub(2)
    ffi.copy(seconds, payload, 8)
    if #payload > 8 then ffi.copy(nanoseconds, payload:sub(9), 4) end
    local negative, whole, rest = seconds[0] < 0, math.abs(tonumber(seconds[0])), nanoseconds[0]
    if negative and rest > 0 then whole, rest = whole - 1, 1e9 - rest end
    return numbers.parse(('%s%.0f%09de-%d'):format(negative and '-' or '', whole, rest, convert.ZEROS[unit]))
end

-- The forms that `value` may have had. Not all: '1.50' is not among those of 1.5. in-place.lua looks out for such.
local function old_forms(rule, value, index)
    local forms, encoding = {}, convert.encoding_of(value)
    if encoding == 'datetime' and rule.unit then value = numbers.decimal(epoch_time(value, rule.unit)) end
    if encoding == 'decimal' then value = numbers.decimal(numbers.trimmed(numbers.read(value))) or value end
    for _, family in ipairs(rule.old_families) do
        local form = convert.value({to = rule.to, family = family}, value)
        if form then table.insert(forms, form) end
        if form and encoding == 'uuid' then table.insert(forms, mp.string(mp.content(form):upper())) end
        -- Vinyl crashes if an `unsigned` part is widened while a transaction has looked a wide key up in it.
        if form and family == 'integer' and (rule.to == 'ordinary' or index.type == 'HASH') then
            for _, wide in ipairs(mp.headed_integers(mp.read_integer(form))) do table.insert(forms, wide) end
        end
    end
    return forms
end

local function parts_of(key) return mp.values_at(key, {true}) end

-- A key with a null has no rival.
function rivals.has_null(key)
    for _, value in ipairs(parts_of(key)) do
        if value == '\xc0' then return true end
    end
end

-- Each key that differs from `key` only in the forms of its parts.
local function keys_like(task, unique, index, key)
    local keys = {{}}
    for place, value in ipairs(parts_of(key)) do
        local rule, forms, longer = task.rules[unique.rules[place]], {[value] = true}, {}
        for _, form in ipairs(rule and old_forms(rule, value, index) or {}) do forms[form] = true end
        for form in pairs(forms) do
            for _, start in ipairs(keys) do
                table.insert(longer, table.copy(start))
                longer[#longer][place] = form
            end
        end
        keys = longer
    end
    return keys
end

-- Begins a lookup, and returns a function that finishes it. Up to 2.8, a read that begins in an aborted transaction
-- takes the trigger's own statement back, and the server crashes. Only a wait for the disk lets an abort in, so a
-- trigger begins all its vinyl reads before it waits for any.
local function begin_lookup(index, key)
    if box.space[index.space_id].engine ~= 'vinyl' then
        local row = index:get(key)
        return function() return row end
    end
    local step, param, state = index:pairs(key, {iterator = 'EQ'})
    return function() return (select(2, step(param, state))) end
end

-- Returns a function that gives the rows with the key of `converted` in a unique index, in any form. `sent` is a new
-- row as it came.
function rivals.begin_search(task, unique, converted, sent)
    local index, lookups = box.space[task.id].index[unique.id], {}
    local new_key = bytes.key_of(converted, index)
    if rivals.has_null(new_key) then return function() return {} end end
    local keys = keys_like(task, unique, index, new_key)
    if sent then table.insert(keys, parts_of(bytes.key_of(sent, index))) end
    for _, key in ipairs(keys) do
        local ok, lookup = pcall(begin_lookup, index, bytes.to_tuple(mp.array(key)))
        if ok then table.insert(lookups, lookup) end
        -- No row has a form that the index does not take.
        if not ok and lookup.code ~= box.error.KEY_PART_TYPE then error(lookup, 0) end
    end
    return function()
        local found = {}
        for _, finish in ipairs(lookups) do found[#found + 1] = finish() end
        return found
    end
end

return rivals
