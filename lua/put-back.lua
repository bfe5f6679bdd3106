-- Puts quarantined rows back, each in a transaction of its own. A second run changes nothing.
local fio, json = require('fio'), require('json')
local plan = require('spacecheck.plan')
local bytes = require('spacecheck.values.bytes')
local convert = require('spacecheck.values.convert')

local function steps_of(part)
    local steps = {part.fieldno}
    for step in (part.path or ''):gmatch('[^.%[%]"\']+') do
        table.insert(steps, step == '*' or tonumber(step) or step)
    end
    return steps
end

-- In its old encoding the row would pass its twin unseen, and bring the fault back.
local function with_ordinary_keys(space, tuple)
    local rules = {}
    for id = 0, 127 do
        local index = space.index[id]
        for _, part in ipairs(index and not index.func and index.parts or {}) do
            table.insert(rules, {to = 'ordinary', type = part.type, path = steps_of(part)})
        end
    end
    return bytes.to_tuple(convert.row(rules, bytes.of(tuple)))
end

local function rows_in_the_way(space, tuple)
    local rows, seen = {}, {}
    for id = 0, 127 do
        local index = space.index[id]
        local is_plain = index and index.unique and not index.func and not json.encode(index.parts):find('[*]', 1, true)
        local key = is_plain and bytes.to_tuple(bytes.key_of(tuple, index))
        for i = 1, key and #key or 0 do is_plain = is_plain and key[i] ~= nil end
        local other = is_plain and index:get(key)
        if other and not seen[bytes.of(other)] then
            seen[bytes.of(other)] = true
            table.insert(rows, other)
        end
    end
    return rows
end

local function keep_in_file(space, item, others)
    local path = fio.pathjoin(fio.abspath(box.cfg.memtx_dir), 'spacecheck-quarantine.jsonl')
    local file = assert(fio.open(path, {'O_WRONLY', 'O_CREAT', 'O_APPEND'}, tonumber('640', 8)))
    for _, other in ipairs(others) do
        local line = {
            version = 1, instance = box.info.uuid, space = space.name, spaceId = space.id, index = item.index,
            finding = item.finding, primaryKey = tostring(bytes.to_tuple(bytes.key_of(other, space.index[0]))),
            keptPrimaryKey = item.primary_key, tupleHex = bytes.of(other):hex(),
        }
        assert(file:write(json.encode(line) .. '\n'))
    end
    assert(file:fsync())
    file:close()
    return path
end

if type(box.cfg) == 'function' or box.info.ro then error('spacecheck: run this in the console of the primary', 0) end
local count, problems, file = 0, {}, nil
for _, item in ipairs(plan.rows) do
    local ok, problem = pcall(function()
        local space = box.space[item.space] or error('there is no such space', 0)
        local tuple = with_ordinary_keys(space, bytes.from_hex(item.tuple))
        local others = rows_in_the_way(space, tuple)
        if #others == 1 and bytes.of(others[1]) == bytes.of(tuple) then return end
        if #others > 0 and not plan.instead then
            error(('%s has its key; change that row, or use --instead'):format(others[1]), 0)
        end
        if #others > 0 then file = keep_in_file(space, item, others) end
        box.atomic(function()
            for _, other in ipairs(others) do
                local key = bytes.key_of(other, space.index[0])
                local now = space:get(bytes.to_tuple(key))
                if not now or bytes.of(now) ~= bytes.of(other) then error('a row in its way has just changed', 0) end
                if key ~= bytes.key_of(tuple, space.index[0]) then space:delete(bytes.to_tuple(key)) end
            end
            space[#others > 0 and 'replace' or 'insert'](space, tuple)
        end)
        count = count + 1
    end)
    if not ok then table.insert(problems, ('row %d of %s: %s'):format(item.number, item.space, tostring(problem))) end
end
local outcome = ('spacecheck: %d of %d rows put back'):format(count, #plan.rows)
    .. (file and '. Those that gave way are in ' .. file or '')
if #problems > 0 then error(outcome .. '. Not put back: ' .. table.concat(problems, '; '), 0) end
return outcome
