-- A seeded application with a past: two checkpoints, logs after each, and vinyl runs that are newer than both.
-- It returns the moments that it went through, each with its vclock, its time and the rows that the server then had.
local fiber, raw = require('fiber'), require('raw')

local function create(name, options)
    local space = box.schema.space.create(name, options)
    space:create_index('pk', {page_size = 1024, run_count_per_level = 100})
    space:create_index('code', {parts = {2, 'string'}, page_size = 1024, run_count_per_level = 100})
    return space
end

-- A transaction starts with a replace: after one whose first write finds no row, 2.6.0 may hang at the next new index.
local function write(space, is_first, through_code)
    local id, dice = math.random(400), is_first and 1 or math.random(3, 10)
    local row = {id, 'code-' .. id, math.random(1000), ('%x'):format(math.random(2^30)):rep(6)}
    if dice <= 5 then space:replace(row)
    elseif dice <= 7 then space:update(id, {{'+', 3, 1}})
    elseif dice == 8 and space.engine == 'memtx' then space:upsert(row, {{'+', 3, 5}})
    elseif dice == 9 and through_code then space.index.code:delete(row[2])
    else space:delete(id) end
end

local function moment()
    local rows, vclock = {}, {}
    for _, definition in box.space._space:pairs(512, {iterator = 'GE'}) do
        local list = {}
        local all = box.space[definition[1]]:select(nil, {limit = 1e9})
        for i, row in ipairs(all) do list[i] = raw.bytes_of(row):hex() end
        rows[definition[3]] = list
    end
    for id, lsn in pairs(box.info.vclock) do table.insert(vclock, id .. ':' .. lsn) end
    -- Writes are stamped with a clock that is read once for each turn of the event loop.
    fiber.sleep(0.003)
    local time = fiber.time()
    fiber.sleep(0.003)
    return {vclock = table.concat(vclock, ','), time = time, rows = rows}
end

return function(seed, options)
    math.randomseed(seed)
    local spaces = {create('orders'), create('stock', {engine = 'vinyl'}), create('cache', {is_local = true})}
    local moments = {}
    local function work(rounds)
        for _ = 1, rounds do
            for _ = 1, 20 do
                local space = spaces[math.random(#spaces)]
                box.atomic(function()
                    for i = 1, math.random(5) do write(space, i == 1, options.through_code) end
                end)
            end
            table.insert(moments, moment())
        end
    end
    work(8)
    box.snapshot()
    work(3)
    if options.changes_schema then
        table.insert(spaces, create('later', {engine = 'vinyl'}))
        box.space.stock:create_index('amount', {parts = {3, 'unsigned'}, unique = false})
        work(2)
    end
    box.snapshot()
    work(2)
    if options.changes_schema then
        box.space.stock:truncate()
        work(1)
        table.remove(spaces, 1):drop()
    else
        for _, index in ipairs{box.space.stock.index.pk, box.space.stock.index.code} do
            index:compact()
            while index:stat().run_count > 1 do fiber.sleep(0.001) end
        end
    end
    work(2)
    return moments
end
